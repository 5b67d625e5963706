import { Undo } from "../../../services/store/StoredSteps.js"
import { Fragment } from "../file/Sql.js"
import { Code, stoppable } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"

// The end transition has two halves. `Transitions.conclude` decides whether a job may end, and writes its row.
// `afterEnd` does all that follows. A bulk path may replace the first half for jobs that meet `endsAtOnce`, and never
// the second.

/**
 * Holds for a job with nothing between its handler's success and its own: `conclude` would only write the end. Whatever
 * adds a stage between the two must make this false for its jobs. A job in a claimed range meets it without a check,
 * because any write that could change that expands the range first.
 */
export const endsAtOnce = new Fragment(`spawned = 0 AND schedule IS NULL AND ${stoppable.text}`)

/** The same for a job that is cancelled. */
export const cancelsAtOnce = new Fragment(`${endsAtOnce.text} AND undo = ${Undo.none}`)

const keepIf = (end: string): Fragment =>
  new Fragment(`iif(keep_unsuccessful IS NULL, keep, keep_unsuccessful ->> '${end}')`)
const keeps = { succeeded: new Fragment("keep"), failed: keepIf("failed"), cancelled: keepIf("cancelled") }

/** For how long a job stays once it has ended in `stage`. */
export const keepFor = (stage: Code): Fragment =>
  stage === Code.succeeded ? keeps.succeeded : stage === Code.failed ? keeps.failed : keeps.cancelled

/** Jobs that have ended and are alike in all but their ids. */
export interface Ended {
  readonly ids: ReadonlyArray<string>
  readonly type: number
  readonly key: string | null
  readonly parent: number | null
  /** 1 if the parent waits for them in a call. */
  readonly called: number
  readonly from: Code
  readonly to: Code
}

/**
 * Runs for every job that ends, once its row is written: it updates the counts, frees the key, and notes the waiters
 * and the parent. `Transitions.settle` then tells the parent and passes the key on.
 */
export const afterEnd = (tx: Transaction, { ids, type, key, parent, called, from, to }: Ended): void => {
  if (ids.length === 0) return
  tx.moved(type, key, from, to, ids.length)
  for (const id of ids) tx.finished.push(id)
  if (to === Code.failed) for (const id of ids) tx.failed.push(Number(id))
  if (parent === null) return
  tx.parents.set(parent, tx.parents.get(parent) ?? (to === Code.succeeded || called === 1 ? null : Number(ids[0])))
  if (called === 1) tx.signals.set(parent, (tx.signals.get(parent) ?? 0) + ids.length)
}
