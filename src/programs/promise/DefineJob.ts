import type { StandardSchemaV1 } from "@standard-schema/spec"
import type { AnyJobType, BatchJobType, JobType, Returns, TypePolicy } from "../../services/catalog/JobType.js"
import { define } from "../../services/catalog/JobType.js"
import { validatorOf } from "../../services/catalog/StandardCodec.js"
import { invalidOption } from "../../services/Errors.js"
import type { Batch } from "../../services/Policy.js"
import type { Stored } from "../../services/steps/StepTypes.js"

export interface JobDefinition<Payload, Result, Input = Payload, Returned = Result> extends TypePolicy<Payload> {
  /** Any Standard Schema. Checked when a job is added and when it is claimed; the handler gets its output. */
  readonly payload?: StandardSchemaV1<Input, Payload> | undefined
  /** Any Standard Schema. The handler returns its input, and its output is what is stored. */
  readonly result?: StandardSchemaV1<Returned, Result> | StandardSchemaV1<unknown, Result> | undefined
}

const same = (value: unknown): unknown => value

/** Defines a job type. Throws `InvalidOption`, naming the option, for a policy that makes no sense. */
export function defineJob<Payload = unknown, Result = unknown, Input = Payload, Returned = Result>(
  name: string,
  options: JobDefinition<Payload, Result, Input, Returned> & { readonly batch: Batch },
): BatchJobType<Payload, Result, never, Input> & Returns<Returned>
export function defineJob<Payload = unknown, Result = unknown, Input = Payload, Returned = Result>(
  name: string,
  options?: JobDefinition<Payload, Result, Input, Returned>,
): JobType<Payload, Result, never, Input> & Returns<Returned>
export function defineJob(name: string, options: JobDefinition<unknown, unknown, unknown> = {}): AnyJobType {
  if (typeof options !== "object" || options === null) throw invalidOption("options", "an object", options)
  const { payload, result, ...policy } = options
  // A Standard Schema only reads, so a payload is stored as given and a result as read.
  return define(name, policy, {
    payload: payload === undefined ? undefined : { encode: same, decode: validatorOf("payload", payload) },
    result: result === undefined ? undefined : { encode: validatorOf("result", result), decode: same },
  })
}

/**
 * `defineJob` for a type without schemas, typed as its values really arrive: a `Date` that is added, or returned, is
 * a string to the handler, or to `result`.
 */
export const defineJsonJob = defineJob as {
  <Payload = unknown, Result = unknown>(
    name: string,
    options: TypePolicy<Payload | Stored<Payload>> & { readonly batch: Batch },
  ): BatchJobType<Stored<Payload>, Stored<Result>, never, Payload | Stored<Payload>> & Returns<Result | Stored<Result>>
  <Payload = unknown, Result = unknown>(
    name: string,
    options?: TypePolicy<Payload | Stored<Payload>>,
  ): JobType<Stored<Payload>, Stored<Result>, never, Payload | Stored<Payload>> & Returns<Result | Stored<Result>>
}
