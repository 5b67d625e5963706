import * as Context from "effect/Context"
import * as Exit from "effect/Exit"
import * as Verdict from "../../attempts/Verdict.js"
import { Batch, type ClaimedJob, type Run } from "../../exchange/ClaimedJob.js"
import type { Done } from "../../slots/Launch.js"
import * as Undo from "../../steps/Undo.js"
import * as Json from "../../values/Json.js"
import { PromiseAround, wrapAttempt } from "./Around.js"
import type { HandlerApi, Handlers } from "./HandlerCalls.js"
import * as HandlerCalls from "./HandlerCalls.js"
import * as JobOutcomes from "./JobOutcomes.js"
import { stepsOf, type WorkerServices } from "./WorkerServices.js"

/** Leaves an outcome on each job that ran, and passes `done` what the handler ended with. */
export type Runner = (run: Run, resource: unknown, done: Done) => void

const NO_UNDO = "Its type has a batch handler, which cannot use steps."
const NO_FINISH =
  'This job is due for its finishing step, but the worker has no "finish". Give it one, then retry the job.'

/** Everything around the handler: reading the payload, and judging what comes back. Synchronous unless a schema is not. */
export const make = (worker: WorkerServices, rules: JobOutcomes.Rules, api: HandlerApi, handlers: Handlers): Runner => {
  const { observer, snapshot, hasFinish } = worker
  const codec = rules.definition.payload
  const callHandler = HandlerCalls.make(worker, api, handlers)
  const around = Context.get(worker.services, PromiseAround)

  /** A job whose payload cannot be read is given its outcome here. */
  const read = (job: ClaimedJob): unknown => {
    const refuse = (error: unknown): void => {
      job.outcome = JobOutcomes.refused(rules, job.claim, "payload", error)
    }
    try {
      const json = Json.decode(job.claim.payload)
      const payload = codec === undefined ? json : snapshot.run(() => codec.decode(json))
      return payload instanceof Promise ? payload.catch(refuse) : payload
    } catch (error) {
      return refuse(error)
    }
  }

  /** Schemas, `toJSON` and an error's getters are the user's code too. A bare value runs none, and most results are. */
  const outcomeOf = (job: ClaimedJob, verdict: Verdict.Verdict): ReturnType<typeof JobOutcomes.of> =>
    verdict._tag === "Success" && typeof verdict.value !== "object" && rules.definition.result === undefined
      ? JobOutcomes.of(rules, job, verdict)
      : snapshot.run(() => JobOutcomes.of(rules, job, verdict))

  const judge = (
    job: ClaimedJob,
    exit: Exit.Exit<unknown, unknown>,
    position?: Verdict.BatchPosition,
  ): Promise<void> | undefined => {
    const verdict = Verdict.judge(rules.policy, job.stopped, exit, position)
    const outcome =
      job.completion?.outcome(verdict) ??
      (verdict._tag === "Success" && hasFinish && !job.claim.finishing
        ? JobOutcomes.handedOver(job.claim)
        : outcomeOf(job, verdict))
    if (outcome instanceof Promise) return outcome.then((ready) => void Object.assign(job, { outcome: ready }))
    job.outcome = outcome
    return undefined
  }

  const callOne = (job: ClaimedJob, payload: unknown, resource: unknown): void => {
    observer.called(job)
    callHandler(job, [job], payload, resource, (exit) =>
      job.steps === undefined ? job.conclude?.(exit) : job.steps.handlerEnded(exit),
    )
  }

  const beginOne = (job: ClaimedJob, payload: unknown, resource: unknown, conclude: Done): void => {
    job.conclude = conclude
    if (job.claim.undoing) Undo.start(stepsOf(worker, job), () => callOne(job, payload, resource))
    else callOne(job, payload, resource)
  }

  const runOne = (job: ClaimedJob, payload: unknown, resource: unknown, done: Done): void => {
    if (job.claim.finishing && !hasFinish && !job.claim.undoing) job.outcome = JobOutcomes.invalid(job.claim, NO_FINISH)
    if (job.outcome !== undefined || job.stopped !== undefined) done(Exit.void)
    else {
      const conclude: Done = (exit) => {
        job.conclude = undefined
        const judging = judge(job, exit)
        if (judging === undefined) done(exit)
        else judging.then(() => done(exit))
      }
      if (around === undefined) beginOne(job, payload, resource, conclude)
      else {
        const attempt = (ended: Done): void =>
          beginOne(job, payload, resource, (exit) => {
            job.conclude = undefined
            ended(exit)
          })
        wrapAttempt(around, worker.steps.capture, job, [job], attempt).then(conclude)
      }
    }
  }

  const runMany = (batch: Batch, all: ReadonlyArray<unknown>, resource: unknown, done: Done): void => {
    const jobs: Array<ClaimedJob> = []
    const payloads: Array<unknown> = []
    batch.members.forEach((job, index) => {
      if (job.claim.finishing) job.outcome = JobOutcomes.invalid(job.claim, NO_FINISH)
      if (job.claim.undoing) job.outcome = JobOutcomes.invalid(job.claim, NO_UNDO)
      if (job.outcome !== undefined || job.stopped !== undefined) return
      jobs.push(job)
      payloads.push(all[index])
    })
    if (jobs.length === 0) done(Exit.void)
    else {
      const attempt = (ended: Done): void => {
        jobs.forEach(observer.called)
        callHandler(batch, jobs, payloads, resource, ended)
      }
      const conclude: Done = (exit) => {
        const judging = jobs
          .map((job, index) => judge(job, exit, { index, size: jobs.length, readItem: api.readItem }))
          .filter((pending) => pending !== undefined)
        if (judging.length === 0) done(exit)
        else Promise.all(judging).then(() => done(exit))
      }
      if (around === undefined) attempt(conclude)
      else wrapAttempt(around, worker.steps.capture, batch, jobs, attempt).then(conclude)
    }
  }

  return (run, resource, done) => {
    if (run instanceof Batch) {
      const payloads = run.members.map(read)
      if (!payloads.some((payload) => payload instanceof Promise)) runMany(run, payloads, resource, done)
      else Promise.all(payloads).then((ready) => runMany(run, ready, resource, done))
    } else {
      const payload = read(run)
      if (!(payload instanceof Promise)) runOne(run, payload, resource, done)
      else payload.then((ready) => runOne(run, ready, resource, done))
    }
  }
}
