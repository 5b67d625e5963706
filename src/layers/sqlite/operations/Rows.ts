import { MOST_LOSSES } from "../../../services/store/Records.js"
import { isId } from "../../../services/store/Store.js"
import { Fragment } from "../file/Sql.js"
import { Code, unfinished } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"

/** `jobs.step`. The finishing step's first try is charged to the attempt in which the handler succeeded. */
export const Step = { handler: 0, firstFinish: 1, laterFinish: 2 } as const

/** What transitions need of a job. `stop` and `stage` are kept in step with the row. */
export interface Job {
  readonly id: number
  readonly type: number
  stage: Code
  readonly key: string | null
  readonly perKey: number
  readonly parent: number | null
  stop: string | null
  readonly worker: number | null
  readonly claim: number
  readonly spawned: number
  readonly collects: number
  readonly losses: number
  readonly step: number
}

export const jobColumns = new Fragment(
  "jobs.id, type, stage, key, per_key AS perKey, parent, stop, worker, claim, spawned, collects, losses, step",
)

/** The row id that `id` names, or 0, which no row has. */
export const rowId = (id: string): number => (isId(id) ? Number(id) : 0)

export const rowIds = (ids: ReadonlyArray<string>): Array<number> => [...new Set(ids.map(rowId))]

export const load = (tx: Transaction, id: number): Job | undefined =>
  tx.sql.row<Job>`SELECT ${jobColumns} FROM jobs WHERE id = ${id}`

/** The job, if it still runs under this claim on this worker. */
export const loadClaimed = (tx: Transaction, id: string, claim: number, worker: number): Job | undefined => {
  const job = load(tx, rowId(id))
  return job?.stage === Code.running && job.claim === claim && job.worker === worker ? job : undefined
}

export const hasUnfinishedChildren = (tx: Transaction, job: Job): boolean =>
  job.spawned === 1 &&
  tx.sql.value`SELECT 1 FROM jobs INDEXED BY jobs_by_parent WHERE parent = ${job.id} AND ${unfinished}` !== undefined

export const readyStage = (losses: number): Code => (losses >= MOST_LOSSES - 1 ? Code.suspect : Code.ready)

/** Accounts for a change of stage, and answers with the stage for the caller to write. */
export const move = (tx: Transaction, job: Job, to: Code): Code => {
  tx.moved(job.type, job.key, job.stage, to)
  job.stage = to
  return to
}
