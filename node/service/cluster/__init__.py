"""Several nodes on one PostgreSQL: the same plain functions, run as Procrastinate's jobs.

The catalogue stays the truth. A job holds no work, only the right to do one share of it, so a lost or
repeated job does no harm.

member      the processes of each role
board       which jobs exist, and deferring them
dispatch    which jobs are needed just now
watch       the periodic job: takes over from dead workers, and dispatches
runner      a process that takes jobs, and how a job knows that it is still its own
recording, delivering, previewing, upkeep       the jobs
"""

from node.service.cluster.member import Member

__all__ = ["Member"]
