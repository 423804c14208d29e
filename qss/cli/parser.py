"""From the command line to arguments, with help and suggestions. Nothing heavy is imported here."""

import argparse
import textwrap
from typing import NoReturn

import qss
from qss.cli.messages import standard_output
from qss.cli.options import COMMANDS, Command
from qss.model.errors import CaseError, suggest

_HELP_WIDTH = 79


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        advice = "" if message.endswith("?") else f"; see {self.prog} --help"
        raise CaseError(message.removeprefix("argument ") + advice)


def parse(argv: list[str]) -> argparse.Namespace | None:
    """The arguments; or None, once help or the version has been printed."""
    if argv[:1] == ["help"]:
        argv = [*argv[1:2], "--help"]
    name, *rest = argv or ["--help"]
    if name in ("-h", "--help", "--version"):
        _print(f"qss {qss.__version__}\n" if name == "--version" else _overview())
        return None
    if name not in COMMANDS:
        hint = suggest(name, [*COMMANDS, "--help", "--version"])
        hint = hint if hint.endswith("?") else "write qss COMMAND CASE; qss --help lists the commands"
        raise CaseError(f"there is no command {name!r}; {hint}")
    command = COMMANDS[name]
    parser, actions = _parser(name, command)
    if not {"-h", "--help"}.isdisjoint(rest):
        _print(parser.format_help())
        return None
    args, unknown = parser.parse_known_args(rest)
    if unknown:
        parser.error(_about_unknown(unknown[0], list(actions)))
    for needed in command.needs:
        other = command.instead.get(needed, needed)
        if not getattr(args, actions[needed].dest) and not getattr(args, actions[other].dest):
            what = "CASE" if needed == "case" else f"{needed} {actions[needed].metavar}"
            choice = f"; or give {other} {actions[other].metavar}" * (other != needed)
            raise CaseError(f"{what} is missing; for example: qss {name} {command.examples[0]}{choice}")
    return args


def _print(text: str) -> None:
    with standard_output() as stream:
        stream.write(text)


def _about_unknown(word: str, known: list[str]) -> str:
    if not word.startswith("-"):
        meant = [flag for flag in (["--set"] if "=" in word else ["--lcc", "--block"]) if flag in known]
        return f"{word!r} is one argument too many" + (f"; did you mean {meant[0]} {word}?" if meant else "")
    flag = word.partition("=")[0]
    if any(flag == option.flag for command in COMMANDS.values() for option in command.arguments):
        return f"{flag} does not apply to this command"
    hint = suggest(flag.lstrip("-"), [name[2:] for name in known if name.startswith("--")])
    return f"there is no option {flag}" + ("; " + hint.replace("'", "'--", 1) if hint.endswith("?") else "")


def _parser(name: str, command: Command) -> tuple[argparse.ArgumentParser, dict[str, argparse.Action]]:
    given = dict(command.arguments)
    words = [f"{flag} {given[flag]['metavar']}".removeprefix("case ") for flag in command.needs]
    words += [f"[{given[flag]['metavar']}]" for flag in given if flag not in command.needs and flag[0] != "-"]
    examples = [
        " \\\n".join(
            textwrap.wrap(
                f"qss {name} {example}",
                _HELP_WIDTH - 2,
                initial_indent="  ",
                subsequent_indent="      ",
                break_on_hyphens=False,
            )
        )
        for example in command.examples
    ]
    parser = _Parser(
        prog=f"qss {name}",
        usage=f"qss {name} {' '.join(words)} [options]",
        description=f"{command.purpose[0].upper()}{command.purpose[1:]}.",
        epilog="\n".join(["examples:", *examples]),
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, width=_HELP_WIDTH),
        allow_abbrev=False,
        add_help=False,
    )
    parser.set_defaults(command=name, files=command.files, out=[], table=None, all=False)
    parser.set_defaults(area=[], zone=[], kv=[], names=[], at_bus=[])
    return parser, {flag: parser.add_argument(flag, **settings) for flag, settings in given.items()}


def _overview() -> str:
    commands = "\n".join(f"  {name:<14}{command.purpose}" for name, command in COMMANDS.items())
    return f"""usage: qss COMMAND CASE [options]

AC/DC power flow, with strength indices for HVDC infeeds and inverter plants.
CASE is a .toml, .m, .raw, .rawx or pandapower .json file, or an example.

commands:
{commands}

examples:
  qss strength wu2021
  qss interaction wu2021 --set line.tie.x_pu=0.1

qss COMMAND --help shows a command's options, and qss --version the version.
Exit status: 0, or 1 for no solution, or 2 for bad input.
"""
