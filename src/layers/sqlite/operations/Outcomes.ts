import type { Note, Outcome } from "../../../services/store/Claims.js"
import { INTERRUPTION_STREAM, isInterruption, type WorkerStop } from "../../../services/store/Interruptions.js"
import { type JobError, KEPT_ATTEMPTS, MOST_LOSSES } from "../../../services/store/Records.js"
import { Undo } from "../../../services/store/StoredSteps.js"
import { $, Code } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"
import { park } from "./Parking.js"
import { charge, type Job, loadClaimed, move, readyStage, rowId, Step } from "./Rows.js"
import * as Successes from "./Successes.js"
import { abandonCalls, conclude, fail, settleParents } from "./Transitions.js"
import { withNote } from "./Undoing.js"

export const note = (tx: Transaction, worker: number, given: Note): void => {
  const { id, claim, progress, progressDetail = null, stuck, logs, dropFrom = 0, keepFrom } = given
  const job = rowId(id)
  const attempt = tx.sql.value<number>`
    UPDATE jobs SET progress = coalesce(${progress}, progress), stuck = ${Number(stuck)},
      progress_detail = iif(${progress} IS NULL, progress_detail, ${progressDetail})
    WHERE id = ${job} AND stage = ${$.running} AND worker = ${worker} AND claim = ${claim} RETURNING attempt`
  if (attempt === undefined) return
  // A worker that never saw the answer to an exchange sends the same entries again.
  const stored = tx.sql.value<number | null>`SELECT max(position) FROM logs WHERE job = ${job} AND claim = ${claim}`
  for (const { stream, text, offset } of logs) {
    if (offset <= (stored ?? -1) || (offset >= dropFrom && offset < keepFrom)) continue
    tx.sql.run`
      INSERT INTO logs (job, claim, attempt, position, at, stream, text)
      VALUES (${job}, ${claim}, ${attempt}, ${offset}, ${tx.now}, ${stream}, ${JSON.stringify(text)})`
  }
  if (keepFrom <= 0) return
  tx.sql
    .run`DELETE FROM logs WHERE job = ${job} AND claim = ${claim} AND position >= ${dropFrom} AND position < ${keepFrom}`
  tx.sql.run`
    UPDATE logs SET cut = 1 WHERE sequence =
      (SELECT sequence FROM logs WHERE job = ${job} AND claim = ${claim} AND position >= ${keepFrom}
        ORDER BY position, sequence LIMIT 1)`
}

/** Adds the running attempt to the job's history. If it was interrupted and has logs, a last entry says why. */
const recordAttempt = (tx: Transaction, job: Job, error: JobError | WorkerStop): void => {
  tx.sql.run`
    INSERT INTO attempts (job, claim, attempt, worker, started_at, finished_at, error)
    SELECT id, claim, attempt, worker, started_at, ${tx.now}, ${JSON.stringify(error)} FROM jobs WHERE id = ${job.id}`
  if (isInterruption(error.reason)) {
    tx.sql.run`
      INSERT INTO logs (job, claim, attempt, position, at, stream, text)
      SELECT job, claim, attempt, position + 1, ${tx.now}, ${INTERRUPTION_STREAM}, ${JSON.stringify(error.message)}
      FROM logs WHERE job = ${job.id} AND claim = ${job.claim} ORDER BY position DESC LIMIT 1`
  }
  if (job.claim <= KEPT_ATTEMPTS) return
  const newestDropped = tx.sql.value<number>`
    SELECT claim FROM attempts WHERE job = ${job.id} ORDER BY claim DESC LIMIT 1 OFFSET ${KEPT_ATTEMPTS}`
  if (newestDropped === undefined) return
  tx.sql.run`DELETE FROM attempts WHERE job = ${job.id} AND claim <= ${newestDropped}`
  tx.sql.run`DELETE FROM logs WHERE job = ${job.id} AND claim <= ${newestDropped}`
}

/** Answers with the error as it is stored. */
const recordFailure = (tx: Transaction, job: Job, error: JobError): string => {
  const stored = JSON.stringify(error)
  tx.sql.run`UPDATE jobs SET error = ${stored} WHERE id = ${job.id}`
  recordAttempt(tx, job, error)
  return stored
}

/** Undoes what the claim charged, so that the next one has the same attempt number. */
const refundAttempt = (tx: Transaction, job: Job, losses: number): void => {
  tx.sql.run`
    UPDATE jobs SET attempt = attempt - ${charge}, started_at = started_before, losses = ${losses}
    WHERE id = ${job.id}`
}

/** Hands a running job back. It costs no attempt, and the job keeps its turn. */
export const release = (tx: Transaction, job: Job, losses = job.losses): void => {
  refundAttempt(tx, job, losses)
  tx.work = true
  if (job.stop !== null) conclude(tx, job)
  else {
    tx.sql.run`
      UPDATE jobs SET stage = ${move(tx, job, readyStage(losses))}, worker = NULL, stuck = 0 WHERE id = ${job.id}`
  }
}

/** Takes a running job back from a worker that is gone. */
export const lose = (tx: Transaction, job: Job, workerName: string): void => {
  const losses = job.losses + 1
  const last = losses >= MOST_LOSSES
  const message = `Its worker, ${workerName}, stopped renewing its lease.${
    last ? ` It has lost ${losses} workers, and may be what ends them.` : ""
  }`
  const error = recordFailure(tx, job, { reason: "worker-lost", message })
  if (last && job.stop === null) {
    refundAttempt(tx, job, losses)
    fail(tx, job.ending === null ? job : { ...job, undo: Undo.givenUp, ending: withNote(job.ending, message) }, error)
  } else release(tx, job, losses)
}

const backOff = (tx: Transaction, job: Job, millis: number): void => {
  tx.sql.run`
    UPDATE jobs SET stage = ${move(tx, job, Code.backoff)}, run_at = ${tx.now + Math.ceil(millis)}, worker = NULL,
      stuck = 0, resumes = 0, step = ${job.step === Step.handler ? Step.handler : Step.laterFinish}
    WHERE id = ${job.id}`
  tx.work = true
}

type Apply<Kind> = (tx: Transaction, job: Job, outcome: Extract<Outcome, { kind: Kind }>) => void

/** What each kind of outcome does to its job. */
const appliers: { readonly [Kind in Outcome["kind"]]: Apply<Kind> } = {
  succeeded: (tx, job, { finish, result }) => {
    const step = finish ? Step.firstFinish : Step.handler
    tx.sql.run`UPDATE jobs SET result = ${result}, error = NULL, step = ${step}, resumes = 0 WHERE id = ${job.id}`
    if (job.calls === 1) abandonCalls(tx, job)
    conclude(tx, { ...job, step })
  },
  failed: (tx, job, { error, retryIn }) => {
    const stored = recordFailure(tx, job, error)
    if (retryIn === null) fail(tx, job, stored)
    else backOff(tx, job, retryIn)
  },
  suspended: park,
  // It reaches here only for a job that is not undoing, and says nothing of how that should end.
  undone: (tx, job) => release(tx, job),
  released: (tx, job, { stopped }) => {
    if (stopped !== undefined) recordAttempt(tx, job, stopped)
    release(tx, job)
  },
}

const noteOf = (outcome: Outcome): string | null =>
  outcome.kind === "undone" ? outcome.note : outcome.kind === "failed" ? outcome.error.message : null

const apply = (tx: Transaction, job: Job, outcome: Outcome): void => {
  const goesOn = outcome.kind === "released" || (outcome.kind === "suspended" && job.stop === null)
  if (job.ending !== null && !goesOn) conclude(tx, { ...job, ending: withNote(job.ending, noteOf(outcome)) })
  else if (job.stop !== null && !goesOn) {
    recordAttempt(tx, job, JSON.parse(job.stop))
    conclude(tx, job)
  } else (appliers[outcome.kind] as Apply<Outcome["kind"]>)(tx, job, outcome)
}

export const record = (tx: Transaction, worker: number, outcomes: ReadonlyArray<Outcome>): void => {
  if (outcomes.length === 0) return
  for (const outcome of Successes.leaves(tx, worker, outcomes)) {
    const job = loadClaimed(tx, outcome.id, outcome.claim, worker)
    if (job === undefined) continue
    apply(tx, job, outcome)
    // The next outcome may be the parent's own, and must find that its child has failed.
    if (job.stop !== null || job.ending !== null) settleParents(tx)
  }
  settleParents(tx)
}
