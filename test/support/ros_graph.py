"""Real nodes as processes, and a probe node in the test's own process to talk to them over DDS."""

import os
import runpy
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor

from hybrid_calib_ros.launching.parameter_file import parameter_file_text

ROOT = Path(__file__).parents[2]
PATIENCE_S = 120.0  # only a failing test waits this long


class Process:
    def __init__(self, command, log_path, environment):
        self.log_path, self.may_end = log_path, False
        with open(log_path, "wb") as log:
            self.popen = subprocess.Popen(
                command, stdout=log, stderr=subprocess.STDOUT, env=environment, start_new_session=True
            )

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    @property
    def alive(self):
        return self.popen.poll() is None

    def wait(self):
        self.may_end = True
        return self.popen.wait(PATIENCE_S)

    def stop(self, number=signal.SIGINT):
        """Signal the process, and return its exit status."""
        self.may_end = True
        if number:
            self.popen.send_signal(number)
        try:
            return self.popen.wait(30)
        except subprocess.TimeoutExpired:
            os.killpg(self.popen.pid, signal.SIGABRT)  # with the nodes that it has started; each logs where it hung
            return self.popen.wait()


class Graph:
    """`home` is the ROS_HOME of every node. Relative names are in `namespace`, for the nodes and the probe alike."""

    def __init__(self, folder, namespace):
        self.folder, self.home, self.namespace = folder, folder / "ros_home", namespace
        self.processes = []
        self.node = rclpy.create_node("probe", namespace=namespace)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self._clients, self._actions, self._diagnostics = {}, {}, None

    def run(self, command, environment=()):
        ours = {"ROS_HOME": str(self.home), "OPENBLAS_NUM_THREADS": "1", "PYTHONFAULTHANDLER": "1"}
        environment = {**os.environ, **ours, **dict(environment)}
        log_path = self.folder / f"process-{len(self.processes)}.log"
        self.processes.append(Process([str(part) for part in command], log_path, environment))
        return self.processes[-1]

    def start(self, name, *arguments, prefix=(), environment=(), namespace=None, **parameters):
        """Start hybrid_calib_ros.nodes.<name> with its file from config/, then `parameters`, then ROS `arguments`."""
        overrides = self.folder / f"parameters-{len(self.processes)}.yaml"
        overrides.write_text(parameter_file_text({"/**": parameters}) if parameters else "")
        command = [*prefix, sys.executable, "-m", f"hybrid_calib_ros.nodes.{name}", "--ros-args"]
        command += ["-r", f"__ns:={namespace or self.namespace}", "--params-file", ROOT / "config" / f"{name}.yaml"]
        return self.run([*command, "--params-file", overrides, *arguments], environment)

    def run_in_namespace(self, enter, scenario, *arguments):
        """Run `scenario(graph, *arguments)` in the network namespace that the command `enter` leads into.

        There, and only there, discovery is not held to loopback. Every byte goes over UDP, none through shared memory.
        """
        network = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
        network |= {"ROS_LOCALHOST_ONLY": "0"} if "ROS_LOCALHOST_ONLY" in os.environ else {}
        where = [scenario.__code__.co_filename, scenario.__name__, self.folder / "inside"]
        process = self.run([*enter, sys.executable, __file__, *where, *arguments], network)
        assert process.popen.wait(10 * PATIENCE_S) == 0, process.log

    def wait_for(self, condition, what="the condition", *, meanwhile=None, timeout_s=PATIENCE_S):
        """Spin until `condition()` is true and return its value, calling `meanwhile()` ten times a second."""
        deadline, due = time.monotonic() + timeout_s, 0.0
        while not (value := condition()):
            assert time.monotonic() < deadline, f"timed out waiting for {what}"
            for process in self.processes:
                assert process.may_end or process.popen.poll() in (None, 0), f"a process died:\n{process.log}"
            if meanwhile and time.monotonic() >= due:
                meanwhile()
                due = time.monotonic() + 0.1
            self.executor.spin_once(timeout_sec=0.05)
        return value

    def wait_for_log(self, process, text, **options):
        self.wait_for(lambda: text in process.log or not process.alive, f"{text!r} in the log", **options)
        assert text in process.log

    def listen(self, kind, topic, qos=10):
        """A list that grows with the topic's messages while the graph waits."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def result_of(self, future, what="an answer", **options):
        self.wait_for(future.done, what, **options)
        return future.result()

    def _settle(self, is_ready, what):
        """A server that we see may not see us yet, and drops its answers until it does. Nothing tells when."""
        self.wait_for(is_ready, what)
        settled = time.monotonic() + 0.3
        self.wait_for(lambda: time.monotonic() > settled)

    def client(self, kind, service):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
            self._settle(self._clients[service].service_is_ready, service)
        self.wait_for(self._clients[service].service_is_ready, service)
        return self._clients[service]

    def call(self, kind, service, **fields):
        client, futures, due = self.client(kind, service), [], 0.0

        def ask():  # a question is safe to repeat, should DDS lose its answer
            nonlocal due
            if not futures or ("/get_" in service and time.monotonic() > due):
                futures.append(client.call_async(kind.Request(**fields)))
                due = time.monotonic() + 3

        return self.wait_for(lambda: [each for each in futures if each.done()], service, meanwhile=ask)[0].result()

    def send_goal(self, kind, action, feedback=None, **fields):
        """Returns the goal's handle. Its feedback is appended to the list `feedback`."""
        if action not in self._actions:
            self._actions[action] = ActionClient(self.node, kind, action)
            self._settle(self._actions[action].server_is_ready, action)
        self.wait_for(self._actions[action].server_is_ready, action)
        on_feedback = None if feedback is None else lambda message: feedback.append(message.feedback)
        return self.result_of(self._actions[action].send_goal_async(kind.Goal(**fields), on_feedback), action)

    def finish_goal(self, kind, action, feedback=None, **fields):
        """Returns the goal's status and result."""
        answer = self.result_of(self.send_goal(kind, action, feedback, **fields).get_result_async(), action)
        return answer.status, answer.result

    def diagnostic(self, name, condition=lambda status: True, **options):
        """The next status of the node `name` on /diagnostics that meets the condition."""
        if self._diagnostics is None:
            self._diagnostics = self.listen(DiagnosticArray, "/diagnostics", 50)
        self._diagnostics.clear()

        def matches():
            statuses = (status for array in self._diagnostics for status in array.status)
            return [status for status in statuses if status.name == f"{self.namespace}/{name}" and condition(status)]

        return self.wait_for(matches, f"diagnostics of {name}", **options)[0]

    def close(self):
        running = [process for process in self.processes if process.alive]
        for process in running:
            process.popen.send_signal(signal.SIGINT)
        statuses = [process.stop(None) for process in running]
        for action in self._actions.values():
            action.destroy()
        self.executor.shutdown()
        self.node.destroy_node()
        for process in self.processes:
            print(f"----- {' '.join(process.popen.args)}\n{process.log}")
        assert not any("Traceback" in process.log for process in self.processes), "a node printed a traceback"
        assert not any(statuses), f"Ctrl-C gave the exit statuses {statuses}"


def network_of_its_own():
    """The command that leads into a new network namespace with nothing but loopback."""
    alone = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up multicast on && exec "$@"', "sh"]
    if subprocess.run([*alone, "true"], capture_output=True).returncode:
        pytest.skip("making a network namespace needs iproute2 and permission")
    return alone


if __name__ == "__main__":
    file, function, folder, *arguments = sys.argv[1:]
    Path(folder).mkdir()
    rclpy.init(args=[])
    with closing(Graph(Path(folder), "/camera")) as inside:
        runpy.run_path(file)[function](inside, *arguments)
