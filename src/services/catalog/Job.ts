import { isRecord } from "effect/Predicate"
import type * as Schema from "effect/Schema"
import { invalidOption } from "../Errors.js"
import type { Batch } from "../Policy.js"
import { codecOf } from "./EffectCodec.js"
import { type AnyJobType, type BatchJobType, define, type JobType, type TypePolicy } from "./JobType.js"

/** A synchronous schema that needs no services, and whose encoded side is JSON. */
export type JsonSchema<A> = Schema.Schema.AnyNoContext & { readonly Type: A }

export interface Options<Payload, Result, Failure> extends TypePolicy<NoInfer<Payload>> {
  /** Checked when a job is added, and again when it is claimed. */
  readonly payload?: JsonSchema<Payload> | undefined
  readonly result?: JsonSchema<Result> | undefined
  /** Failures that fit it are stored, and `Jobs.result` fails with them as they were raised. */
  readonly error?: JsonSchema<Failure> | undefined
}

/** Defines a job type. Throws `InvalidOption`, naming the option, for a policy that makes no sense. */
export function make<Payload = unknown, Result = unknown, Failure = never>(
  name: string,
  options: Options<Payload, Result, Failure> & { readonly batch: Batch },
): BatchJobType<Payload, Result, Failure>
export function make<Payload = unknown, Result = unknown, Failure = never>(
  name: string,
  options?: Options<Payload, Result, Failure>,
): JobType<Payload, Result, Failure>
export function make(name: string, options: Options<unknown, unknown, unknown> = {}): AnyJobType {
  if (!isRecord(options as unknown)) throw invalidOption("options", "an object", options)
  const { payload, result, error, ...policy } = options
  return define(name, policy, {
    payload: codecOf("payload", payload),
    result: codecOf("result", result),
    error: codecOf("error", error),
  })
}
