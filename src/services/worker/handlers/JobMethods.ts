import * as Effect from "effect/Effect"
import type { Notice, Request } from "../../attempts/JobContext.js"
import type { StoredJobOptions } from "../../catalog/AddOptions.js"
import type { ManyOptions } from "../../catalog/Admission.js"
import type { AnyJobType, JobType } from "../../catalog/JobType.js"
import { invalidOption } from "../../Errors.js"
import type { ClaimedJob } from "../../exchange/ClaimedJob.js"
import type { JobOptions } from "../../Policy.js"
import type { LogStream } from "../../store/Records.js"
import type { Added } from "../../store/Store.js"
import * as Json from "../../values/Json.js"
import type { Meta, WithMeta } from "../../values/Meta.js"
import { oneOf } from "../../values/Options.js"
import { messageOf } from "../../values/Text.js"
import * as Children from "./Children.js"
import { type CompleteError, type CompleteOptions, complete } from "./CompleteInTransaction.js"
import { notesOf, type WorkerServices } from "./WorkerServices.js"

/** What a request answers with in each API. */
interface Answer<A, E> {
  readonly effect: Effect.Effect<A, E>
  readonly promise: Promise<A>
}

/** The same for a notice. */
interface Noted {
  readonly effect: Effect.Effect<void>
  // biome-ignore lint/suspicious/noConfusingVoidType: it is a return type
  readonly promise: void
}

/** The job that a handler is running. */
export interface RunningJob<Api extends "effect" | "promise", Resource> {
  readonly id: string
  readonly type: string
  /** From 1. An attempt that was cut short by a shutdown or a lost worker is not counted. */
  readonly attempt: number
  readonly key: string | null
  /** What it was added with, or inherited from its parent. */
  readonly meta: Meta
  /** Aborts when the job is cancelled, times out or is parked, or its worker must stop. `signal.reason.reason` says which. */
  readonly signal: AbortSignal
  /** The slot's resource. */
  readonly resource: Resource
  /** Adds a child. This job ends only after it, and cancelling this job cancels it. A rerun does not double it. */
  readonly spawn: <Input>(
    type: JobType<unknown, unknown, unknown, Input> | string,
    payload: NoInfer<Input>,
    options?: JobOptions & Pick<StoredJobOptions, "tags"> & WithMeta,
  ) => Answer<Added, Children.SpawnError>[Api]
  readonly spawnMany: <Input>(
    type: JobType<unknown, unknown, unknown, Input> | string,
    payloads: Iterable<NoInfer<Input>>,
    options?: ManyOptions<NoInfer<Input>>,
  ) => Answer<ReadonlyArray<Added>, Children.SpawnError>[Api]
  /** Has the job succeed with `result` if, and only if, the Postgres transaction `tx` commits. Answers with `result`. */
  readonly complete: <Result>(result: Result, options: CompleteOptions) => Answer<Result, CompleteError>[Api]
  /** From 0 to 1. `detail` is up to 4 KiB of JSON, read back as `progressDetail` until the next report. */
  readonly progress: (fraction: number, detail?: unknown) => Noted[Api]
  /** Stores a line with the job. Only the tail of an attempt's logs is kept. */
  readonly log: (text: string, stream?: LogStream) => Noted[Api]
}

/** What a finishing step has besides. */
export interface ChildResults {
  /** The results of the children of `type` that succeeded, in the order they were spawned. */
  readonly results: <Result>(type: JobType<unknown, Result, unknown, unknown>) => ReadonlyArray<Result>
}

/** A batch handler's second argument. `signal` aborts when the whole batch must stop; each job has its own too. */
export interface BatchContext<Job, Resource = undefined> {
  readonly jobs: ReadonlyArray<Job>
  readonly signal: AbortSignal
  readonly resource: Resource
}

type Method<A> = (worker: WorkerServices, job: ClaimedJob, ...given: Array<never>) => A

/** @internal */
export const requests: Record<Request, Method<Effect.Effect<unknown, unknown>>> = {
  spawn: (worker, job, type: AnyJobType | string, payload: unknown, options?: JobOptions) =>
    Effect.map(Children.spawn(worker, job, type, [payload], options), ([added]) => added),
  spawnMany: Children.spawn,
  complete,
}

/** @internal These throw for a wrong argument. */
export const notices: Record<Notice, Method<void>> = {
  progress: (worker, job, fraction: unknown, detail?: unknown) => {
    if (typeof fraction !== "number") throw invalidOption("progress", "a number from 0 to 1", fraction)
    // As from 0 / 0, which is no reason to fail a job.
    if (Number.isNaN(fraction)) return
    notesOf(worker, job).progressDetail = Json.encodeSmall(detail, "detail")
    notesOf(worker, job).progress = Math.min(1, Math.max(0, fraction))
    worker.exchange.note(job, notesOf(worker, job))
  },
  log: (worker, job, text: unknown, stream: unknown = "log") => {
    if (job.gone) return
    notesOf(worker, job).log(messageOf(text), oneOf("stream", stream, ["log", "stdout", "stderr"]))
    worker.exchange.note(job, notesOf(worker, job))
  },
}
