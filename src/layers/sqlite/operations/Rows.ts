import { MOST_LOSSES } from "../../../services/store/Records.js"
import { isId } from "../../../services/store/Store.js"
import { Undo } from "../../../services/store/StoredSteps.js"
import { Fragment } from "../file/Sql.js"
import { Code, unfinished } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"

/** `jobs.step`. The finishing step's first try is charged to the attempt in which the handler succeeded. */
export const Step = { handler: 0, firstFinish: 1, laterFinish: 2 } as const

/** 1 if a claim of the job begins a new attempt, or else 0. */
export const charge = new Fragment(`(step <> ${Step.firstFinish} AND NOT resumes)`)

/** 1 if the job's parent waits for it in a call, or else 0. */
export const isCalled = new Fragment("coalesce(caller = jobs.parent, 0)")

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
  readonly schedule: string | null
  readonly calls: number
  readonly called: number
  readonly undo: number
  readonly ending: string | null
}

export const jobColumns = new Fragment(
  `jobs.id, type, stage, key, per_key AS perKey, parent, stop, worker, claim, spawned, collects, losses, step, schedule, calls,
  ${isCalled.text} AS called, undo, ending`,
)

export const isParked = (job: Job): boolean => job.stage === Code.stopping && job.stop === null

/** Whether it has been asked to stop, or is undoing. */
export const isStopping = (job: Job): boolean => job.stop !== null || job.undo === Undo.underWay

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
