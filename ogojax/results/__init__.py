"""Results in folders: saved chunk by chunk, resumed, opened, checked again, and merged from shards."""

from ogojax.results.checking import Check, check_result
from ogojax.results.files import ResultError, write_atomically
from ogojax.results.manifest import Shard
from ogojax.results.merging import merge, shards_in
from ogojax.results.running import can_resume, holds, solve_in_memory, solve_into
from ogojax.results.stored import Result, open_result

__all__ = [
    "Check",
    "Result",
    "ResultError",
    "Shard",
    "can_resume",
    "check_result",
    "holds",
    "merge",
    "open_result",
    "shards_in",
    "solve_in_memory",
    "solve_into",
    "write_atomically",
]
