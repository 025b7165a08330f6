"""`control`, as the installed program. Meanwhile `graph.driver`, if there is one, goes on sending."""

from pathlib import Path

from ament_index_python.packages import get_package_prefix

CONTROL = Path(get_package_prefix("hybrid_calib_ros"), "lib", "hybrid_calib_ros", "control")
LABEL_WIDTH = 12


def control(graph, *lines):
    """Runs the command lines side by side, and returns each one's exit status and output."""
    processes = [graph.run([CONTROL, *line.split()]) for line in lines]
    for process in processes:
        process.may_end = True
    send = graph.driver.send if hasattr(graph, "driver") else None
    graph.wait_for(lambda: not any(process.alive for process in processes), "control", meanwhile=send)
    return [(process.wait(), process.log) for process in processes]


def status_rows(graph):
    ((status, log),) = control(graph, f"status {graph.namespace} --wait 60")
    return status, rows_in(log)


def rows_in(log):
    """The text after each label of `control status`."""
    rows = {}
    label = ""
    for line in log.splitlines():
        label = line[:LABEL_WIDTH].strip() or label
        rows[label] = f"{rows.get(label, '')} {line[LABEL_WIDTH:]}".strip()
    return rows
