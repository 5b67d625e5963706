// The step methods of a job, as users see them.

import type { StandardSchemaV1 } from "@standard-schema/spec"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { StoredJobOptions } from "../catalog/AddOptions.js"
import type { JsonSchema } from "../catalog/Job.js"
import type { JobType } from "../catalog/JobType.js"
import type { InvalidStep, JobCancelled, JobFailed, StepFailed, StoreError, UnknownType } from "../Errors.js"
import type { BackoffFunction } from "../Policy.js"
import type { DurationInput } from "../values/Durations.js"
import type { WithMeta } from "../values/Meta.js"

/** What `A` is once it has been stored as JSON and read back: a `Date` is a string. */
export type Stored<A> = unknown extends A
  ? A
  : A extends { toJSON(): infer Json }
    ? Json
    : A extends object
      ? { [Key in keyof A]: Stored<A[Key]> }
      : A

/** What a step's function, and its `undo`, are given. */
export interface StepContext {
  /** From 1. */
  readonly attempt: number
  /** Aborts when the step's `timeout` passes, the job must stop, or the handler has ended without this step. */
  readonly signal: AbortSignal
}

/** How a step is tried. Its `undo` is tried the same way. */
export interface StepPolicy {
  /** Tries in all. Default: the type's. */
  readonly attempts?: number | undefined
  /** The delay before the second try. Default: the type's. */
  readonly backoff?: DurationInput | BackoffFunction | undefined
  /** The longest try. Default: none. */
  readonly timeout?: DurationInput | undefined
}

export interface WaitPolicy {
  /** The event to take. Default: the step's name. */
  readonly event?: string | undefined
  /** Default: none. */
  readonly timeout?: DurationInput | undefined
}

export type Waited<A> = { readonly timedOut: false; readonly value: A } | { readonly timedOut: true }

export type CallOptions = Omit<StoredJobOptions, "unique" | "uniqueFor"> & WithMeta

type Awaitable<A> = A | PromiseLike<A>

export interface PromiseStepMethods {
  /** Runs `work` once for the job, and records its result. When the handler runs again, the record answers. */
  readonly step: {
    <A>(
      name: string,
      work: (step: StepContext) => unknown,
      options: StepPolicy & {
        /** Any Standard Schema. It reads the result from its stored form. */
        readonly result: StandardSchemaV1<unknown, A>
        readonly undo?: ((result: A, step: StepContext) => unknown) | undefined
      },
    ): Promise<A>
    <A>(
      name: string,
      work: (step: StepContext) => Awaitable<A>,
      options?: StepPolicy & {
        /** Runs if the job then fails for good or is cancelled. */
        readonly undo?: ((result: Stored<A>, step: StepContext) => unknown) | undefined
      },
    ): Promise<Stored<A>>
  }
  /** Waits for a length of time, or until a date, in no slot. */
  readonly sleep: (name: string, until: DurationInput | Date) => Promise<void>
  /** Waits, in no slot, for an event that `send` gives the job. */
  readonly waitFor: <A = unknown>(
    name: string,
    options?: WaitPolicy & { readonly schema?: StandardSchemaV1<unknown, A> | undefined },
  ) => Promise<Waited<A>>
  /** Adds a child and waits, in no slot, for its result. Rejects with `JobFailed` or `JobCancelled`. */
  readonly call: <Result, Input>(
    name: string,
    type: JobType<unknown, Result, unknown, Input> | string,
    payload: NoInfer<Input>,
    options?: CallOptions,
  ) => Promise<Result>
}

export type StepError = StepFailed | InvalidStep

interface EffectStepOptions<Result, Failure, R> extends StepPolicy {
  /** A failure that fits it is recorded, and raised as it is. Any other is raised as `StepFailed`. */
  readonly error?: JsonSchema<Failure> | undefined
  /** Runs if the job then fails for good or is cancelled. */
  readonly undo?: ((result: Result) => Effect.Effect<unknown, unknown, R>) | undefined
}

export interface EffectStepMethods {
  /** Runs `work` once for the job, and records its result. When the handler runs again, the record answers. */
  readonly step: {
    <A, R, Failure = never, R2 = never>(
      name: string,
      work: Effect.Effect<NoInfer<A>, unknown, R>,
      options: EffectStepOptions<NoInfer<A>, Failure, R2> & { readonly result: JsonSchema<A> },
    ): Effect.Effect<A, Failure | StepError, R | Exclude<R2, Scope.Scope>>
    <A, R, Failure = never, R2 = never>(
      name: string,
      work: Effect.Effect<A, unknown, R>,
      options?: EffectStepOptions<Stored<NoInfer<A>>, Failure, R2> & { readonly result?: undefined },
    ): Effect.Effect<Stored<A>, Failure | StepError, R | Exclude<R2, Scope.Scope>>
  }
  /** Waits for a length of time, or until a date, in no slot. Parking interrupts the handler. */
  readonly sleep: (name: string, until: DurationInput | Date) => Effect.Effect<void, InvalidStep>
  /** Waits, in no slot, for an event that `Jobs.send` gives the job. */
  readonly waitFor: <A = unknown>(
    name: string,
    options?: WaitPolicy & { readonly schema?: JsonSchema<A> | undefined },
  ) => Effect.Effect<Waited<A>, StepError>
  /** Adds a child and waits, in no slot, for its result. Fails as `Jobs.result` does. */
  readonly call: <Result, Input, Failure = never>(
    name: string,
    type: JobType<unknown, Result, Failure, Input> | string,
    payload: NoInfer<Input>,
    options?: CallOptions,
  ) => Effect.Effect<Result, Failure | JobFailed | JobCancelled | InvalidStep | UnknownType | StoreError>
}
