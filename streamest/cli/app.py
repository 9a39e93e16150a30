"""Assembles the commands, and turns errors into one line and an exit code."""

import io
import os
import sys
from collections.abc import Callable, Sequence

from cyclopts import App, ArgumentCollection, CycloptsError, Group, Parameter, Token

from streamest import __version__
from streamest.cli import analysis, apply, batches, compare, estimate, operate, records, serve, simulate, trials, voters
from streamest.cli.refusals import asked, refusal
from streamest.errors import StreamestError, sole_error
from streamest.files.columns.doubts import Unclear
from streamest.files.votes.from_counts import Steered
from streamest.store.address import without_passwords

_HELP = """Estimate what share of a labeling queue is positive, from noisy yes/no votes.

Have a file of votes? Any table with an item and a vote column, or a labeling tool's export, will do:

    streamest estimate votes.csv

Have none? Watch a simulated study:

    streamest demo

Have a pipeline that writes its votes to a Redis stream? Describe that in a file, and keep a worker running:

    streamest apply studies.toml --dry-run

To steer a live one: create, enroll, start, and keep a worker running. Every option can also come from a
variable, such as STREAMEST_REDIS for --redis. See 'streamest COMMAND --help'.
"""
_COMMANDS: dict[str, dict[str, Callable[..., object]]] = {
    "Try it": {"estimate": estimate.estimate, "compare": compare.compare, "demo": trials.demo, "replay": trials.replay},
    "Before you spend": {"plan": analysis.plan, "simulate": simulate.simulate},
    "Run a study": {
        "apply": apply.apply,
        "create": operate.create,
        "enroll": operate.enroll,
        "start": operate.start,
        "worker": serve.worker,
        "hand-out": batches.hand_out,
        "hand-in": batches.hand_in,
        "label-studio": serve.label_studio,
    },
    "Operate": {
        "status": records.status,
        "trend": records.trend,
        "list": records.list_studies,
        "accounts": records.accounts,
        "pause": operate.pause,
        "resume": operate.resume,
        "budget": operate.budget,
        "threshold": operate.threshold,
        "cap": operate.cap,
        "release": operate.release,
        "give-up": operate.give_up,
        "voters": voters.voters,
        "report": records.report,
        "export": records.export,
        "verify": records.verify,
        "delete": operate.delete,
    },
}


def _from_environment(_app: App, _commands: tuple[str, ...], arguments: ArgumentCollection) -> None:
    """Exact names only. Kubernetes sets variables such as STREAMEST_REDIS_PORT that are not meant for us."""
    for argument in arguments:
        if argument.name.startswith("--") and not argument.children and not argument.tokens:
            variable = "STREAMEST_" + argument.name[2:].upper().replace("-", "_")
            if value := os.environ.get(variable):
                argument.append(Token(keyword=variable, value=value, source="env"))


def build() -> App:
    app = App(
        name="streamest",
        help=_HELP,
        version=__version__,
        config=_from_environment,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for place, (title, commands) in enumerate(_COMMANDS.items()):
        group = Group(title, sort_key=place)
        for order, (name, command) in enumerate(commands.items()):
            app.command(command, name=name, group=group, sort_key=order)
    return app


def _ask(error: Unclear | Steered, arguments: Sequence[str]) -> int:
    print(refusal(error, arguments), file=sys.stderr)
    try:
        again = asked(error, arguments)
    except KeyboardInterrupt:
        return 130
    return 2 if again is None else run(again)


def run(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # JSON and exports are UTF-8 whatever the locale says.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with sole_error():
            code = build()(arguments, exit_on_error=False, print_error=False)
            sys.stdout.flush()
            return int(code or 0)
    except CycloptsError as error:
        command = " ".join(["streamest", *(error.command_chain or ())])
        message = f"{str(error).rstrip('.')}; see '{command} --help'."
    except (Unclear, Steered) as error:
        return _ask(error, sys.argv[1:] if arguments is None else arguments)
    except StreamestError as error:
        message = str(error)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    print("streamest:", without_passwords(" ".join(message.split())), file=sys.stderr)
    return 2
