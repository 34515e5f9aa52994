"""Apache Kafka's jars, fetched once by Maven into the user's cache folder."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
from pathlib import Path

from stream_app.errors import ServiceError

POM = Path(__file__).with_name("pom.xml")


def jar_folder():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "fleetband" / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"


def missing_tools():
    """A line that says what to install before Kafka can run, or None."""
    if _java_version() >= 17 and (jar_folder().is_dir() or shutil.which("mvn")):
        return None
    return (
        "Apache Kafka needs Java 17+ and Maven: "
        "`apt install default-jre-headless maven` or `brew install openjdk maven`"
    )


def _java_version():
    if not shutil.which("java"):
        return 0
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    found = re.search(r'version "(\d+)', banner)
    return int(found[1]) if found else 0


def classpath():
    """Concurrent callers take turns, and the folder appears only when it is complete."""
    folder = jar_folder()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            partial = folder.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            shutil.copy(POM, pom := folder.with_suffix(".xml"))  # keeps Maven out of the checkout
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
            maven = subprocess.run(
                ["mvn", "-B", "-q", "-f", pom, *goal], capture_output=True, text=True
            )
            if maven.returncode:
                raise ServiceError(f"Maven could not fetch Kafka: {maven.stdout}{maven.stderr}")
            partial.rename(folder)
    return str(folder / "*")
