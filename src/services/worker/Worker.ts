import type * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { AnyJobType, BatchJobType, JobType, Returns } from "../catalog/JobType.js"
import type { InvalidOption, StoreError } from "../Errors.js"
import type { Engine } from "../engine/Engine.js"
import type { JobInfo } from "../jobs/JobInfo.js"
import type { JobContext } from "./handlers/EffectHandlers.js"
import * as EffectHandlers from "./handlers/EffectHandlers.js"
import type { Handlers } from "./handlers/HandlerCalls.js"
import type { BatchContext, ChildResults } from "./handlers/JobMethods.js"
import { start, type Worker, type WorkerOptions } from "./WorkerLifecycle.js"

export type { Worker } from "./WorkerLifecycle.js"

export interface Options<Resource = undefined, R = never> extends WorkerOptions {
  /** Opened once for each slot and released when the slot goes. Handlers get it as `job.resource`. */
  readonly resource?: Effect.Effect<Resource, unknown, R> | undefined
}

export type Handler<Payload, Result, R = never, Resource = undefined> = (
  payload: Payload,
  job: JobContext<Resource>,
) => Effect.Effect<Result, unknown, R>

/** Answers item by item, in order. If the Effect itself fails, so does every item. */
export type BatchHandler<Payload, Result, R = never, Resource = undefined> = (
  payloads: ReadonlyArray<Payload>,
  batch: BatchContext<JobContext<Resource>, Resource>,
) => Effect.Effect<ReadonlyArray<Either.Either<Result, unknown>>, unknown, R>

/** Runs when the handler and all the job's descendants have ended, on any worker, and makes the job's result. */
export type Finish<Payload, Result, R = never, Resource = undefined> = (
  payload: Payload,
  children: ReadonlyArray<JobInfo>,
  job: JobContext<Resource> & ChildResults,
) => Effect.Effect<Result, unknown, R>

type Needs<R> = Engine | Exclude<R, Scope.Scope>

/** `make` and `layer` take the same arguments. */
interface Start<Kind extends "effect" | "layer"> {
  <Payload, Result, R1 = never, R2 = never, Resource = undefined, Returned = Result>(
    type: BatchJobType<Payload, Result, unknown, unknown> & Returns<Returned>,
    handler: BatchHandler<NoInfer<Payload>, NoInfer<Returned>, R1, Resource>,
    options?: Options<Resource, R2>,
  ): Started<R1 | R2>[Kind]
  <Payload, Result, R1 = never, R2 = never, R3 = never, Resource = undefined, Returned = Result>(
    type: JobType<Payload, Result, unknown, unknown> & Returns<Returned>,
    handler: Handler<NoInfer<Payload>, unknown, R1, Resource>,
    options: Options<Resource, R2> & { readonly finish: Finish<NoInfer<Payload>, NoInfer<Returned>, R3, Resource> },
  ): Started<R1 | R2 | R3>[Kind]
  <Payload, Result, R1 = never, R2 = never, Resource = undefined, Returned = Result>(
    type: JobType<Payload, Result, unknown, unknown> & Returns<Returned> & { readonly batched?: never },
    handler: Handler<NoInfer<Payload>, NoInfer<Returned>, R1, Resource>,
    options?: Options<Resource, R2>,
  ): Started<R1 | R2>[Kind]
  // The compiler reports a mistake against the last overload, so that one covers batches and `finish` too.
  <Payload, Result, R1 = never, R2 = never, R3 = never, Resource = undefined, Returned = Result, Batched = undefined>(
    type: JobType<Payload, Result, unknown, unknown> & Returns<Returned> & { readonly batched?: Batched },
    handler: Batched extends true
      ? BatchHandler<NoInfer<Payload>, NoInfer<Returned>, R1, Resource>
      : Handler<NoInfer<Payload>, NoInfer<Returned>, R1, Resource>,
    options?: Options<Resource, R2> & {
      readonly finish?: Batched extends true ? never : Finish<NoInfer<Payload>, NoInfer<Returned>, R3, Resource>
    },
  ): Started<R1 | R2 | R3>[Kind]
}

interface Started<R> {
  readonly effect: Effect.Effect<Worker, InvalidOption | StoreError, Needs<R> | Scope.Scope>
  readonly layer: Layer.Layer<never, InvalidOption | StoreError, Needs<R>>
}

const makeWorker = (
  type: AnyJobType,
  handler: Handlers["handler"],
  options: Options<unknown> & Partial<Pick<Handlers, "finish">> = {},
): Started<never>["effect"] =>
  start<never>({
    type,
    handler,
    options,
    resource: options?.resource,
    api: EffectHandlers.make,
  })

/** Runs the type's jobs until the scope closes, which drains the worker. */
export const make = makeWorker as Start<"effect">

/** A worker as a layer. */
export const layer = ((...given: Parameters<typeof makeWorker>) =>
  Layer.scopedDiscard(makeWorker(...given))) as Start<"layer">
