import type { StandardSchemaV1 } from "@standard-schema/spec"
import type { AnyJobType, BatchJobType, Codec, JobType, Returns, TypePolicy } from "../../services/catalog/JobType.js"
import { define, SchemaThrew } from "../../services/catalog/JobType.js"
import { invalidOption } from "../../services/Errors.js"
import type { Batch } from "../../services/Policy.js"

export interface JobDefinition<Payload, Result, Input = Payload, Returned = Result> extends TypePolicy<Payload> {
  /** Any Standard Schema. Checked when a job is added and when it is claimed; the handler gets its output. */
  readonly payload?: StandardSchemaV1<Input, Payload> | undefined
  /** Any Standard Schema. The handler returns its input, and its output is what is stored. */
  readonly result?: StandardSchemaV1<Returned, Result> | StandardSchemaV1<unknown, Result> | undefined
}

const outputOf = (result: StandardSchemaV1.Result<unknown>): unknown => {
  if (result.issues === undefined) return result.value
  const complaints = result.issues.slice(0, 5).map(({ path = [], message }) => {
    const place = path.map((step) => String(typeof step === "object" ? step.key : step)).join(".")
    return place === "" ? message : `${place}: ${message}`
  })
  throw new Error(complaints.join("; "))
}

const threw = (cause: unknown): never => {
  throw new SchemaThrew(cause)
}

const validator = (option: string, schema: StandardSchemaV1): Codec["decode"] => {
  const standard = schema?.["~standard"]
  if (typeof standard?.validate !== "function") {
    throw invalidOption(option, "a Standard Schema (Zod, Valibot, ArkType, Schema.standardSchemaV1)", schema)
  }
  return (value) => {
    let result: ReturnType<typeof standard.validate>
    try {
      result = standard.validate(value)
    } catch (cause) {
      return threw(cause)
    }
    return result instanceof Promise ? result.then(outputOf, threw) : outputOf(result)
  }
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
    payload: payload === undefined ? undefined : { encode: same, decode: validator("payload", payload) },
    result: result === undefined ? undefined : { encode: validator("result", result), decode: same },
  })
}
