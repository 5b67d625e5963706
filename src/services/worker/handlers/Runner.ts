import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import { misfit } from "../../catalog/Admission.js"
import type { AttemptObserverService } from "../../exchange/AttemptObserver.js"
import { Batch, type ClaimedJob, type Run } from "../../exchange/ClaimedJob.js"
import type { Done } from "../../slots/Launch.js"
import type { Outcome } from "../../store/Claims.js"
import * as Json from "../../values/Json.js"
import { show } from "../../values/Text.js"
import * as JobOutcomes from "./JobOutcomes.js"

/** How a worker's handlers are called: as Effects or as Promises. Each calls `done` once, when it has really stopped. */
export interface Handlers {
  readonly run: (job: ClaimedJob, payload: unknown, resource: unknown, done: Done) => void
  readonly finish: ((job: ClaimedJob, payload: unknown, resource: unknown, done: Done) => void) | undefined
  readonly runBatch: (
    batch: Batch,
    jobs: Array<ClaimedJob>,
    payloads: Array<unknown>,
    resource: unknown,
    done: Done,
  ) => void
  /** Reads one item of a batch handler's answer. */
  readonly answer: (item: unknown) => Exit.Exit<unknown, unknown>
}

/** Leaves an outcome on each job that ran, and passes `done` what the handler ended with. */
export type Runner = (run: Run, resource: unknown, done: Done) => void

/** Stands for a payload that could not be read; its job has its outcome already. */
const unreadable = Symbol("unreadable")

const NO_FINISH =
  'This job is due for its finishing step, but the worker has no "finish". Give it one, then retry the job.'

/** Everything around the handler: reading the payload, and judging what comes back. Synchronous unless a schema is not. */
export const make = (rules: JobOutcomes.Rules, handlers: Handlers, observer: AttemptObserverService): Runner => {
  const codec = rules.definition.payload

  const read = (job: ClaimedJob): unknown => {
    const refuse = (error: unknown): symbol => {
      job.outcome = JobOutcomes.invalid(job.claim, misfit("payload", job.claim.type, error))
      return unreadable
    }
    try {
      const json = Json.decode(job.claim.payload)
      const payload = codec === undefined ? json : codec.decode(json)
      return payload instanceof Promise ? payload.catch(refuse) : payload
    } catch (error) {
      return refuse(error)
    }
  }

  const judge = (job: ClaimedJob, exit: Exit.Exit<unknown, unknown>): Promise<void> | undefined => {
    let outcome: Outcome | Promise<Outcome>
    if (exit._tag === "Failure") outcome = JobOutcomes.failed(rules, job.claim, exit.cause)
    else if (handlers.finish !== undefined && !job.claim.finishing) outcome = JobOutcomes.handedOver(job.claim)
    else outcome = JobOutcomes.succeeded(rules, job.claim, exit.value)
    if (outcome instanceof Promise) return outcome.then((ready) => void Object.assign(job, { outcome: ready }))
    job.outcome = outcome
    return undefined
  }

  const runOne = (job: ClaimedJob, payload: unknown, resource: unknown, done: Done): void => {
    const step = job.claim.finishing ? handlers.finish : handlers.run
    if (step === undefined) job.outcome = JobOutcomes.invalid(job.claim, NO_FINISH)
    if (step === undefined || payload === unreadable || job.stopped !== undefined) done(Exit.void)
    else {
      observer.called(job)
      step(job, payload, resource, (exit) => {
        const judging = judge(job, exit)
        if (judging === undefined) done(exit)
        else judging.then(() => done(exit))
      })
    }
  }

  const answerAt = (answers: unknown, index: number, count: number): Exit.Exit<unknown, unknown> => {
    if (Array.isArray(answers) && index < answers.length && answers.length <= count) {
      return handlers.answer(answers[index])
    }
    const given = Array.isArray(answers) ? `${answers.length} answer(s)` : show(answers)
    const message = `The batch handler was given ${count} item(s) and returned ${given}. Return one answer for each item, in order.`
    return Exit.failCause(Cause.die(new Error(message)))
  }

  const runMany = (batch: Batch, all: ReadonlyArray<unknown>, resource: unknown, done: Done): void => {
    const jobs: Array<ClaimedJob> = []
    const payloads: Array<unknown> = []
    batch.members.forEach((job, index) => {
      if (job.claim.finishing) job.outcome = JobOutcomes.invalid(job.claim, NO_FINISH)
      if (job.outcome !== undefined || job.stopped !== undefined) return
      jobs.push(job)
      payloads.push(all[index])
    })
    if (jobs.length === 0) done(Exit.void)
    else {
      jobs.forEach(observer.called)
      handlers.runBatch(batch, jobs, payloads, resource, (exit) => {
        const judging = jobs
          .map((job, index) => judge(job, exit._tag === "Failure" ? exit : answerAt(exit.value, index, jobs.length)))
          .filter((pending) => pending !== undefined)
        if (judging.length === 0) done(exit)
        else Promise.all(judging).then(() => done(exit))
      })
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
