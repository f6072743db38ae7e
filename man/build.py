"""Write the man pages of section 1 and the shell completions, from each command's help,
and the list of log formats in section 5."""

import re
from argparse import SUPPRESS
from importlib import import_module
from pathlib import Path

from logpp_filters.parsing.formats import listing

MAN = Path(__file__).resolve().parent
FORMATS_PAGE = MAN / "logpp-formats.5"
EXECUTABLES = sorted(path.name for path in (MAN.parent / "bin").iterdir())
JOBS = {"hathi": "logpp-hathi", "dataone": "logpp-dataone", "sushi": "logpp-sushi-job"}
COMMANDS = sorted({*EXECUTABLES, *JOBS.values()})
PATHS = ("FILE", "DIR", "BASE", "DUMP", "HISTORY", "INDEX", "CONFIG")
ENDING = """\
.SH EXIT STATUS
0 when done, 1 on failure, 2 on wrong usage.
Each error is one line on stderr.
.SH SEE ALSO
"""


def parser_of(command):
    module = command.removeprefix("logpp-").replace("-", "_")
    return import_module(f"logpp_filters.commands.{module}").parser()


def roff(text):
    text = text.replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq")
    text = text.replace("`", r"\(ga").replace("~", r"\(ti").replace("^", r"\(ha")
    text = re.sub(r"[^\x00-\x7f]", lambda match: rf"\[u{ord(match[0]):04X}]", text)
    return re.sub(r"(?m)^\.", r"\\&.", text)


def verbatim(text):
    return f".PP\n.nf\n{roff(text)}\n.fi\n"


def prose(text):
    return ".PP\n" + re.sub(r"\\\(ga(.*?)\\\(ga", r"\\fB\1\\fR", roff(text), flags=re.S) + "\n"


def value_of(action):
    """Return the name of what an argument takes, or nothing for a flag."""
    if action.nargs == 0:
        return ""
    return action.metavar or "|".join(action.choices or [action.dest.upper()])


def arguments(parser):
    shown = [action for action in parser._actions if action.help != SUPPRESS]
    return sorted(shown, key=lambda a: (bool(a.option_strings), a.dest in ("help", "version")))


def help_of(action):
    return action.help % vars(action)


def man_page(command):
    parser = parser_of(command)
    summary, *paragraphs = parser.description.split("\n\n")
    summary = summary[0].lower() + summary[1:].rstrip(".")
    usage = " ".join(parser.format_usage().split()).partition("[--version] ")[2]
    page = f'.TH {command.upper()} 1 "" "logpp" "User Commands"\n.nh\n.ad l\n'
    page += f".SH NAME\n{roff(command)} \\- {roff(summary)}\n"
    page += f".SH SYNOPSIS\n.B {roff(parser.prog)}\n{roff(usage)}\n.SH DESCRIPTION\n"
    page += "".join(verbatim(text) if text[0] == " " else prose(text) for text in paragraphs)
    page += ".SH OPTIONS\n"
    for action in arguments(parser):
        flags = ", ".join(rf"\fB{roff(flag)}\fR" for flag in action.option_strings)
        value = rf"\fI{roff(value_of(action))}\fR" if value_of(action) else ""
        page += f".TP\n{' '.join(filter(None, [flags, value]))}\n{roff(help_of(action))}\n"
    page += ".SH EXAMPLES\n" + verbatim(parser.examples.replace("\n#", "\n\n#"))
    named = set(re.findall(r"logpp(?:-[a-z0-9]+)*", parser.description + parser.examples))
    named |= {JOBS["sushi"]} if "logpp sushi" in parser.description else set()
    related = [f"{name} (1)" for name in COMMANDS if name != command and name in {*named, "logpp"}]
    if command == "logpp":
        related = [f"{name} (1)" for name in COMMANDS[1:]]
    related += [f"{path.stem} (5)" for path in sorted(MAN.glob("*.5")) if _is_for(path, command)]
    page += ENDING + ",\n".join(f".BR {roff(name)}" for name in related) + "\n"
    return re.sub(r"(?m)^(\.SH .*\n)\.PP\n", r"\1", page)


def _is_for(path, command):
    return path.stem == "logpp-formats" or roff(command) in path.read_text()


def formats_page():
    """Return logpp-formats(5), with its list of formats as they are now."""
    rows = (f'.TP\n.BR {roff(n)} " ({kind})"\n{roff(about)}.\n' for n, kind, about in listing())
    marks = r'(?s)(\.\\" The list is made by build.py.\n).*?(\.PP\n)'
    return re.sub(marks, lambda m: m[1] + "".join(rows) + m[2], FORMATS_PAGE.read_text())


def options_of(command):
    return [action for action in arguments(parser_of(command)) if action.option_strings]


def first_words(command):
    first = arguments(parser_of(command))[0]
    words = [] if first.option_strings else list(first.choices or [])
    return words + list(JOBS) * (command == "logpp")


def bash_completion(command):
    def flags(name):
        return " ".join(flag for action in options_of(name) for flag in action.option_strings)

    text = f"_{command.replace('-', '_')}() {{\n  local word=$2 words=\n"
    text += f"  [[ $word != -* ]] || words='{flags(command)}'\n"
    if words := first_words(command):
        text += f"  [[ $word == -* || $COMP_CWORD != 1 ]] || words='{' '.join(words)}'\n"
    for job, name in JOBS.items() if command == "logpp" else ():
        text += f"  [[ $word != -* || ${{COMP_WORDS[1]}} != {job} ]] || words='{flags(name)}'\n"
    for action in options_of(command):
        if action.choices:
            text += f"  [[ $3 != {action.option_strings[-1]} ]] || "
            text += f"words='{' '.join(action.choices)}'\n"
    text += "  IFS=$'\\n' read -r -d '' -a COMPREPLY < <(compgen -W \"$words\" -- \"$word\")\n"
    text += f"  return 0\n}}\ncomplete -o default -F _{command.replace('-', '_')} {command}\n"
    return f"# shellcheck shell=bash\n{text}"


def zsh_completion(command):
    text = f"#compdef {command}\n"
    if command == "logpp":
        text += f"if (( CURRENT > 2 )) && [[ $words[2] == ({'|'.join(JOBS)}) ]]; then\n"
        text += "  shift words\n  (( CURRENT-- ))\n"
        text += '  "_logpp-${words[1]/sushi/sushi-job}"\n  return\nfi\n'
    specs = []
    for action in options_of(command):
        described = re.sub(r"([][:\\])", r"\\\1", help_of(action)).replace("'", "'\\''")
        value = value_of(action)
        offer = f"({' '.join(action.choices)})" if action.choices else "_files" * (value in PATHS)
        taken = f":{value.replace(':', ' ')}:{offer}" if value else ""
        specs += [f"'*{flag}[{described}]{taken}'" for flag in action.option_strings]
    if words := first_words(command):
        specs.append(f"'1:command:({' '.join(words)})'")
    return text + " \\\n  ".join(["_arguments", *specs, "'*:file:_files'"]) + "\n"


def generated():
    """Return each file's text, by its path."""
    files = {FORMATS_PAGE: formats_page()}
    for command in COMMANDS:
        files[MAN / f"{command}.1"] = man_page(command)
        if command in EXECUTABLES:
            files[MAN / "completions" / command] = bash_completion(command)
        files[MAN / "completions" / f"_{command}"] = zsh_completion(command)
    return files


if __name__ == "__main__":
    (MAN / "completions").mkdir(exist_ok=True)
    for path, text in generated().items():
        path.write_text(text)
