import type { JobError } from "../../../services/store/Records.js"
import { Undo } from "../../../services/store/StoredSteps.js"
import { Code, holdsKey, unfinished } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"
import { enqueue } from "./KeyQueue.js"
import { type Job, load, move } from "./Rows.js"

/** Adds a sentence to the message of a stored error. */
export const withNote = (stored: string, note: string | null): string => {
  if (note === null) return stored
  const error: JobError = JSON.parse(stored)
  return JSON.stringify({ ...error, message: `${error.message} ${note}` })
}

export const hasUndosLeft = (tx: Transaction, id: number): boolean =>
  tx.sql.value`
    SELECT 1 FROM steps WHERE job = ${id} AND is_undo = 0 AND undoable AND name NOT IN
      (SELECT name FROM steps WHERE job = ${id} AND is_undo = 1 AND state IN ('succeeded', 'failed'))` !== undefined

/** Whether a job that is stopping has to wait for its key before it can undo. */
export const mustRegainKey = (job: Job): boolean => job.undo === Undo.needed && job.key !== null && !holdsKey(job.stage)

/** Ancestors end only after the job, so none may hold a key while it stops: the job might be waiting for that one. */
export const yieldKeysTo = (tx: Transaction, job: Job): void => {
  let id = job.parent
  while (id !== null && tx.sql.run`UPDATE jobs SET yields = 1 WHERE id = ${id} AND yields = 0` > 0) {
    const ancestor = load(tx, id) as Job
    if (ancestor.key !== null && ancestor.stage === Code.stopping && ancestor.stop !== null) {
      tx.sql.run`UPDATE jobs SET stage = ${move(tx, ancestor, Code.waiting)} WHERE id = ${id}`
    }
    id = ancestor.parent
  }
}

/** Whether a job that is stopping waits for its children without its key. */
export const stopsWithoutKey = (tx: Transaction, job: Job): boolean =>
  job.key !== null && (mustRegainKey(job) || tx.sql.value`SELECT yields FROM jobs WHERE id = ${job.id}` === 1)

/** Queues a job that was about to end with `job.stop`. */
export const beginUndoing = (tx: Transaction, job: Job): void => {
  tx.sql.run`
    UPDATE jobs SET undo = ${Undo.underWay}, ending = ${job.stop}, stop = NULL, resumes = 1, losses = 0,
      run_at = ${tx.now}, worker = NULL, stuck = 0
    WHERE id = ${job.id}`
  enqueue(tx, { ...job, losses: 0 })
}

/** Gives up undoing for unfinished jobs and their descendants. Answers with those that are undoing, and must be stopped. */
export const giveUpUndoing = (tx: Transaction, ids: ReadonlyArray<number>): Array<number> =>
  tx.sql.tuples<[id: number, undoing: number]>`
    WITH RECURSIVE tree(id) AS (
      SELECT value FROM json_each(${JSON.stringify(ids)})
      UNION
      SELECT jobs.id FROM tree CROSS JOIN jobs INDEXED BY jobs_by_parent ON parent = tree.id AND ${unfinished}
    )
    UPDATE jobs SET undo = ${Undo.givenUp} WHERE id IN tree RETURNING id, ending IS NOT NULL`
    .filter(([, undoing]) => undoing === 1)
    .map(([id]) => id)
