import type * as Effect from "effect/Effect"
import {
  type Arguments,
  type Binding,
  batchContext,
  JobContext,
  methodsOf,
  type StepMethod,
} from "../../attempts/JobContext.js"
import type { ReadItem } from "../../attempts/Verdict.js"
import type { AnyJobType } from "../../catalog/JobType.js"
import { Batch, type ClaimedJob, membersOf, type Run } from "../../exchange/ClaimedJob.js"
import { type JobInfo, keyShown } from "../../jobs/JobInfo.js"
import { Stopped } from "../../slots/Attempt.js"
import type { Done } from "../../slots/Launch.js"
import type { StepRun } from "../../steps/StepRun.js"
import * as Origin from "../../store/Origin.js"
import * as Meta from "../../values/Meta.js"
import * as Children from "./Children.js"
import { notices, requests } from "./JobMethods.js"
import { stepsOf, type WorkerServices } from "./WorkerServices.js"

/** All that differs between Effect handlers and Promise handlers. */
export interface HandlerApi {
  /** Runs `call`, which calls the handler. Calls `done` once, when the handler has really stopped. */
  readonly launch: (run: Run, jobs: ReadonlyArray<ClaimedJob>, call: () => unknown, done: Done) => void
  /** What a handler gets when it makes a request. */
  readonly request: (effect: Effect.Effect<unknown, unknown>, run: Run) => unknown
  /** What a handler gets when it gives a notice. */
  readonly notice: (act: () => void) => unknown
  /** What a handler gets when it calls a step method. */
  readonly step: (steps: () => StepRun, method: StepMethod, given: Arguments) => unknown
  /** Runs `first`, then `next`, which calls the handler. */
  readonly after: <A>(first: Effect.Effect<A, unknown>, next: (value: A) => unknown, run: Run) => unknown
  readonly readItem: ReadItem
}

/** The user's functions. */
export interface Handlers {
  readonly handler: (payload: never, job: never) => unknown
  readonly finish: ((payload: never, children: ReadonlyArray<JobInfo>, job: never) => unknown) | undefined
}

/** Calls the handler or the finishing step for the `jobs` of `run`. For a batch, `input` is the list of their payloads. */
export type CallHandler = (
  run: Run,
  jobs: ReadonlyArray<ClaimedJob>,
  input: unknown,
  resource: unknown,
  done: Done,
) => void

/** Every call that a worker makes of a handler goes through here. */
export const make = (worker: WorkerServices, api: HandlerApi, { handler, finish }: Handlers): CallHandler => {
  const binding: Binding<ClaimedJob, Run> = {
    identify: ({ claim: { id, type, attempt, key } }) => ({ id, type, attempt, key: keyShown(key) }),
    signal: (job) => job.signal,
    meta: ({ claim }) => Meta.decode(Origin.metaOf(claim.trace)),
    methods: methodsOf<ClaimedJob, Run>(
      (name) => (job, given, run) => api.request(requests[name](worker, job, ...(given as Array<never>)), run),
      (name) => (job, given) => api.notice(() => notices[name](worker, job, ...(given as Array<never>))),
      (name) => (job, given) => api.step(() => stepsOf(worker, job), name, given),
    ),
    steps: (job) => stepsOf(worker, job),
  }

  // A run gets its slot under a valid lease. But the process can be frozen, or blocked by another handler, while the run
  // waits for its turn, its resource, its schema, `around` or its children.
  const checkLease = (run: Run): void => {
    if (worker.exchange.holdsLease()) return
    for (const job of membersOf(run)) job.holder.stop(job, "worker-lost")
    throw new Stopped("worker-lost")
  }

  const call = (run: Run, jobs: ReadonlyArray<ClaimedJob>, input: never, resource: unknown): unknown => {
    checkLease(run)
    if (run instanceof Batch) {
      const members = jobs.map((job) => new JobContext(binding, job, run, resource))
      return handler(input, batchContext("jobs", members, () => run.signal, resource) as never)
    }
    const context = new JobContext(binding, run, run, resource)
    if (finish === undefined || !run.claim.finishing) return handler(input, context as never)
    const callFinish = (children: ReadonlyArray<JobInfo>): unknown => {
      checkLease(run)
      const results = (type: AnyJobType): ReadonlyArray<unknown> => Children.resultsOf(children, type)
      return finish(input, children, Object.assign(context, { results }) as never)
    }
    return api.after(Children.load(worker, run), callFinish, run)
  }

  return (run, jobs, input, resource, done) =>
    api.launch(run, jobs, () => call(run, jobs, input as never, resource), done)
}
