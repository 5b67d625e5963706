// How a module's steps reach their job. The job's side decides everything, and the module's side only holds the
// functions: it asks for orders to call them, and replies. Both directions are requests of the module's channel, so
// this works wherever the module runs. Threads load this file, so it imports no Effect.
import type { Arguments, StepMethod } from "../attempts/JobContext.js"
import type { Outcome } from "./PackedError.js"

/** Stands for one of the module's functions, or for a schema's `validate`. */
export interface Remote {
  readonly remote: number
}

export type StepRequest =
  /** Answered as the step method is. `inside` names the step in whose function it was called. */
  | {
      readonly kind: "ask"
      readonly id: number
      readonly method: StepMethod
      readonly given: Arguments
      readonly inside: string | undefined
    }
  /** The next request that is not about steps is made in the function of `step`. */
  | { readonly kind: "inside"; readonly step: string }
  | { readonly kind: "awaited"; readonly id: number }
  /** Answered with a list of orders, once there is one. */
  | { readonly kind: "orders" }
  | { readonly kind: "reply"; readonly order: number; readonly outcome: Outcome }
  | { readonly kind: "returned"; readonly ok: boolean }

export type Order =
  /** With an `attempt`, it is a try of that step, and the function gets a `StepContext` after `given`. */
  | {
      readonly kind: "call"
      readonly order: number
      readonly remote: number
      readonly given: Arguments
      readonly attempt?: number
    }
  | { readonly kind: "abort"; readonly order: number; readonly reason: string }
  /** Reply once the handler has done all that it can. */
  | { readonly kind: "ping"; readonly order: number }
  /** No function will be called any more. If the handler has not returned, it is parked. */
  | { readonly kind: "release" }

/** Converts each argument of a step method that may be a function or a schema. `role` is "work", or an option's name. */
export const convertArguments = (
  method: StepMethod,
  given: Arguments,
  convert: (value: unknown, role: string) => unknown,
): Arguments => {
  const optionsOf = (options: unknown): unknown =>
    typeof options === "object" && options !== null
      ? Object.fromEntries(Object.entries(options).map(([name, value]) => [name, convert(value, name)]))
      : options
  if (method === "step") return [given[0], convert(given[1], "work"), optionsOf(given[2])]
  return method === "waitFor" ? [given[0], optionsOf(given[1])] : given
}
