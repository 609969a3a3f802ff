"""Regenerate h2twin/v1 from the .proto files: `python proto/generate.py [FOLDER]`."""

import subprocess
import sys
from pathlib import Path

PROTO = Path(__file__).resolve().parent


def generate(root: Path) -> None:
    """Write the modules and their type stubs into `root`/h2twin/v1."""
    for old in (root / "h2twin" / "v1").glob("*_pb2*"):
        old.unlink()
    sources = sorted(PROTO.glob("h2twin/v1/*.proto"))
    services = [source for source in sources if "\nservice " in source.read_text()]
    scripts = Path(sys.executable).parent
    for files, code, stubs in ((sources, "python", "mypy"), (services, "grpc_python", "mypy_grpc")):
        command = [sys.executable, "-m", "grpc_tools.protoc", f"--proto_path={PROTO}"]
        command += [f"--plugin=protoc-gen-{stubs}={scripts / f'protoc-gen-{stubs}'}"]
        command += [f"--{code}_out={root}", f"--{stubs}_out=quiet:{root}"]
        subprocess.run([*command, *map(str, files)], check=True)


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else PROTO.parent)
