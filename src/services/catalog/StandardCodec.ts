import type { StandardSchemaV1 } from "@standard-schema/spec"
import { invalidOption } from "../Errors.js"
import { type Codec, SchemaThrew } from "./JobType.js"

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

/** Reads a value with a Standard Schema. Throws `InvalidOption` for what is none. */
export const validatorOf = (option: string, schema: StandardSchemaV1): Codec["decode"] => {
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
