"""A program written against a release keeps working: the interface may grow, but nothing in it goes or changes."""

import pytest
import released_interface as now
from released_interface import RELEASES


def each(part):
    cases = {
        f"{commit}-{name}": (name, then)
        for commit, parts in RELEASES.items()
        for name, then in parts.get(part, {}).items()
    }
    assert cases
    return pytest.mark.parametrize(("name", "then"), cases.values(), ids=cases)


def assert_takes_the_same_calls(arguments, released, what):
    """Positional arguments keep their places, every argument its name and default, and new ones are optional."""
    by_name = {name: (kind, default) for name, kind, default in arguments}
    for place, (name, kind, default) in enumerate(released):
        if kind.startswith("VAR_"):
            assert kind in [each[1] for each in arguments], f"{what} lost its {name}"
            continue
        assert name in by_name, f"{what} lost its argument {name}"
        assert default in (None, by_name[name][1]), f"{what} changed the default of {name}"
        if kind != "KEYWORD_ONLY":
            assert arguments[place][:2] == [name, kind], f"{what} moved its argument {name}"
    for name in by_name.keys() - {each[0] for each in released}:
        assert by_name[name][1] is not None or by_name[name][0].startswith("VAR_"), f"{what} now requires {name}"


def assert_has_the_members(members, released):
    for name, arguments in released.items():
        assert name in members, f"the member {name} is gone"
        assert (members[name] is None) == (arguments is None), f"{name} changed between a method and a value"
        assert_takes_the_same_calls(members[name] or [], arguments or [], name)


@each("python")
def test_a_public_name_keeps_its_arguments_and_members(name, then):
    found = now.describe_name(now.python_names()[name])
    assert_takes_the_same_calls(found["arguments"], then["arguments"], name)
    assert_has_the_members(found.get("members", {}), then.get("members", {}))
    assert set(then.get("bases", ())) <= set(found.get("bases", ()))


@each("for_launch_files")
def test_a_function_for_launch_files_keeps_its_arguments(name, then):
    assert_takes_the_same_calls(now.arguments_of(now.launch_function(name)), then, name)


@each("returned")
def test_a_returned_object_keeps_its_members(name, then):
    assert_has_the_members(now.members_of(now.returned_objects()[name]), then)


@each("command")
def test_a_verb_keeps_its_arguments_and_flags(name, then):
    found = now.command_line(name)
    assert len(found["positional"]) == len(then["positional"])
    for spelling, released in then["flags"].items():
        flag = found["flags"][spelling]
        assert (flag["takes_value"], flag["default"]) == (released["takes_value"], released["default"]), spelling
        assert not flag["choices"] or set() < set(released["choices"]) <= set(flag["choices"]), spelling
    for spelling, flag in found["flags"].items():
        assert not flag["required"] or then["flags"][spelling]["required"], spelling


@each("launch")
def test_a_launch_file_keeps_its_arguments(name, then):
    assert (now.SOURCE / "launch" / f"{name}.launch.py").is_file()
    for key, released in then.items():
        argument = now.launch_arguments()[name][key]
        assert argument["default"] == released["default"] and set(released["nodes"]) <= set(argument["nodes"]), key


@each("messages")
def test_a_message_keeps_exactly_its_fields(name, then):
    """One more field would change the type's hash, and cut off every node that was built against the release."""
    assert now.message_fields()[name] == then


@pytest.mark.parametrize(
    "changed",
    [
        lambda a, *, c=2: 0,
        lambda b, a=1, *, c=2: 0,
        lambda a, b=5, *, c=2: 0,
        lambda a, *, b=1, c=2: 0,
        lambda a, b=1, *, c=2, d: 0,
    ],
    ids=["lost", "swapped", "other default", "by keyword only", "newly required"],
)
def test_the_comparison_notices_a_break(changed):
    released = now.arguments_of(lambda a, b=1, *, c=2: 0)
    assert_takes_the_same_calls(now.arguments_of(lambda a, b=1, e=0, *, d=3, c=2: 0), released, "grown")
    with pytest.raises(AssertionError):
        assert_takes_the_same_calls(now.arguments_of(changed), released, "changed")
