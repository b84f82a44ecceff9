"""An abbreviated flag keeps its meaning when a later flag comes to share it."""

#: By flag: the abbreviations that it has had to itself, in all commands that take it or in single ones.
_EVERYWHERE = {
    "--json": "j",
    "--precision": "p",
    "--tol": "t",
    "--max-memory": "ma",
    "--device": "de dev devi devic",
    "--solver": "so sol solv solve",
}
_BY_COMMAND = {
    "curve": {"--plot": "p"},
    "optimize": {"--counterpoise": "co", "--truncate": "tr"},
    "frequencies": {"--precision": "pr pre"},
    "interaction": {"--charge": "c", "--truncate": "tr"},
    "stability": {"--device": "d"},
    "binding": {"--charge": "c"},
    "crystal": {"--trimer-cutoff": "tri trim trime trimer trimer-"},
}


def spelt_out(command: str, name: str) -> str:
    for table in (_BY_COMMAND.get(command, {}), _EVERYWHERE):
        for flag, abbreviations in table.items():
            if name.startswith("--") and name[2:] in abbreviations.split():
                return flag
    return name
