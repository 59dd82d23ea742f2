"""Why a set-up failed, told from the words of the program that failed, and what to do about it."""

from __future__ import annotations

import re

FULL_DISK = "Free some space, or choose another “Folder for the environment” under Advanced."
_OFFLINE = "On a computer with no network, give a “Folder of downloaded packages” under Advanced."
_PROXY = "Settings > Options > Network"
_NO_NETWORK = (
    "There is no network, or the package index cannot be reached. Connect and try again. If your "
    f"network needs a proxy, enter it in {_PROXY}. {_OFFLINE}"
)
_FOLDER_CAUSES = (
    (
        r"No space left|not enough space|Errno (28|122)\]|WinError 112\]|quota exceeded",
        f"The disk is full. {FULL_DISK}",
    ),
    (
        r"WinError (225|1260|4551)\]|group policy|Application Control",
        "Windows or a virus scanner blocks programs in this folder. Under Advanced, choose a "
        "“Folder for the environment” that your administrator allows.",
    ),
    (
        r"Long Path|WinError 206\]",
        "The folder's path is too long for Windows. Under Advanced, choose a shorter “Folder for "
        "the environment”, such as C:\\geonmss.",
    ),
    (
        r"Permission denied|Access is denied|Read-only file system",
        "The folder may not be written to, or its programs may not be run. Choose another “Folder "
        "for the environment” under Advanced.",
    ),
)
_OTHER_CAUSES = (
    (
        r"(?i)DLL load failed|Visual C\+\+|msvcp140|vcomp140|vcruntime140|llvmlite\.dll",
        "A compiled library could not be loaded. Install the Microsoft Visual C++ Redistributable "
        "(x64), and run the set-up again.",
    ),
    (
        r"CERTIFICATE_VERIFY_FAILED|CertVerificationError|CA certificate bundle|NO_CERTIFICATE",
        "The package index's certificate is not trusted, as happens where a network inspects its "
        "traffic. Ask your administrator for its certificate, and choose that as the "
        "“Certificate file” under Advanced.",
    ),
    (
        r"ProxyError|Tunnel connection failed|Proxy Authentication|SOCKS|407 Client Error",
        f"The proxy cannot be reached, or refused the connection. Check its address, port, user "
        f"and password in {_PROXY}, or in the HTTPS_PROXY variable.",
    ),
    (
        r"Connection(Reset|Aborted)?Error|Timeout|timed out|connection broken|Connection broken"
        r"|Max retries|IncompleteRead|incomplete-download|HTTP error \d+",
        _NO_NETWORK,
    ),
)
_NOT_FOUND = re.compile(r"No matching distribution found for ([\w.-]+)|ResolutionImpossible")


def folder_cause(said: list[str]) -> str | None:
    """What is wrong with the environment's folder or its disk, if that is why a program failed."""
    return _first_match(_FOLDER_CAUSES, [line for line in said if "Retrying" not in line])


def _first_match(causes: tuple[tuple[str, str], ...], said: list[str]) -> str | None:
    return next((cause for pattern, cause in causes if re.search(pattern, "\n".join(said))), None)


def cause_of(said: list[str], python: str = "", wheels: str = "") -> str:
    """`said` ends with the failure. `python` names its version and its kind of computer."""
    if cause := folder_cause(said) or _first_match(_OTHER_CAUSES, said):
        return cause
    # pip also ends a failure to connect by saying that it found nothing, so this comes last.
    if (missing := _NOT_FOUND.search("\n".join(said))) is None:
        last = next((line.strip() for line in reversed(said) if line.strip()), "no message")
        return f"The set-up failed: {last.rstrip('.')}. The log has the rest."
    package = missing[1] or "a package that geonmss needs"
    if wheels:
        return f"{wheels} has no build of {package} for {python}."
    if package == "click":  # It is asked for first and runs anywhere, so nothing was offered.
        return _NO_NETWORK
    computer = " (an Intel Mac)" if re.search(r"macosx.*x86_64", python) else ""
    return (
        f"There is no ready-made build (wheel) of {package} for {python}{computer}, and the set-up "
        "compiles nothing. Under Advanced, choose another “Python”, such as 3.12. Or install "
        "geonmss's dependencies with conda, and run 'geonmss qgis install' from there."
    )
