import * as Effect from "effect/Effect"
import type { Arguments, StepMethod } from "../attempts/JobContext.js"
import { type AnyJobType, type Codec, checkName, definitionOf } from "../catalog/JobType.js"
import { InvalidOption, InvalidStep, invalidOption } from "../Errors.js"
import * as Policy from "../Policy.js"
import * as Durations from "../values/Durations.js"
import { integer, onlyKnown } from "../values/Options.js"
import { show } from "../values/Text.js"
import type { Awaiter } from "./OpenWaits.js"
import * as StepMethods from "./StepMethods.js"
import type { StepRun } from "./StepRun.js"
import type { StartTry } from "./StepWork.js"

type Answer = Effect.Effect<unknown, unknown>
type Options = Readonly<Record<string, never>>

/** How one call of a step method differs between Effect and Promise handlers. Its functions throw `InvalidOption`. */
export interface StepCaller extends Awaiter {
  /** The name of the step in whose function this call was made, if any. */
  readonly inside: string | undefined
  readonly schemaOptions: ReadonlyArray<string>
  readonly codec: (option: string, schema: never) => Codec | undefined
  readonly body: (given: unknown, undoable: boolean) => StartTry
  readonly undo: (given: (result: unknown, step?: unknown) => unknown, result: unknown) => StartTry
}

const noOptions: Options = {}

const methods: Record<StepMethod, (run: StepRun, caller: StepCaller, name: string, ...given: Array<never>) => Answer> =
  {
    step: (run, caller, name, body: unknown, options: Options = noOptions) => {
      onlyKnown(options, ["attempts", "backoff", "timeout", "undo", ...caller.schemaOptions])
      const { policy } = run.services
      const { attempts, backoff, undo } = options
      if (undo !== undefined && typeof undo !== "function") throw invalidOption("undo", "a function", undo)
      const timeout = Durations.toMillis("timeout", options.timeout ?? Infinity, { positive: true, endless: true })
      const plan: StepMethods.StepPlan = {
        attempts: attempts === undefined ? policy.attempts : integer("attempts", attempts),
        backoff: backoff === undefined ? policy.backoff : Policy.resolveBackoff(backoff),
        timeout: timeout === Infinity ? null : timeout,
        result: caller.codec("result", options.result as never),
        error: caller.codec("error", options.error as never),
        start: caller.body(body, undo !== undefined),
        undo: undo === undefined ? undefined : (result) => caller.undo(undo, result),
      }
      return StepMethods.step(run, name, plan, caller)
    },

    sleep: (run, caller, name, length: Date | Durations.DurationInput) => {
      if (!(length instanceof Date)) {
        const millis = Durations.toMillis("duration", length)
        return StepMethods.sleep(run, name, (now) => now + millis, caller)
      }
      const at = Policy.resolveJobOptions({ at: length }).at as number
      return StepMethods.sleep(run, name, () => at, caller)
    },

    waitFor: (run, caller, name, options: Options = noOptions) => {
      onlyKnown(options, ["event", "timeout", "schema"])
      const event = checkName("event", options.event ?? name)
      const timeout = Durations.toMillis("timeout", options.timeout ?? Infinity, { endless: true })
      return StepMethods.waitFor(
        run,
        name,
        { event, timeout, schema: caller.codec("schema", options.schema as never) },
        caller,
      )
    },

    call: (run, caller, name, type: AnyJobType | string, payload: unknown, options: Options = noOptions) => {
      onlyKnown(options, [...Policy.jobOptions.filter((option) => option !== "unique"), "tags", "meta"])
      const codecs = typeof type === "string" ? {} : definitionOf(type)
      const spawn = Effect.mapError(run.services.spawnCalled(run.job, name, type, payload, options), (error) =>
        error._tag === "StoreError" || error._tag === "UnknownType" ? error : refusal(name, error.message),
      )
      return StepMethods.call(run, name, { spawn, codecs }, caller)
    },
  }

const refusal = (name: unknown, fault: string): InvalidStep =>
  new InvalidStep({ step: String(name), message: `Step ${show(name)}: ${fault}` })

const misuseOf = (run: StepRun, { inside }: StepCaller): string | undefined => {
  if (run.job.run !== run.job)
    return 'A batch handler cannot use steps. Spawn a job of a type without "batch" for them.'
  if (inside !== undefined)
    return `It was called inside step ${show(inside)}. Steps do not nest: call it from the handler.`
  if (!run.hasReturned || run.job.stopped !== undefined) return undefined
  return "It was called after the handler had returned. Await every step in the handler."
}

/** Checks a call of a step method, and answers with what it does. */
export const operationOf = (
  run: StepRun,
  caller: StepCaller,
  method: StepMethod,
  [name, ...given]: Arguments,
): Answer => {
  const misuse = misuseOf(run, caller)
  if (misuse !== undefined) return Effect.fail(refusal(name, misuse))
  try {
    return methods[method](run, caller, checkName("name", name), ...(given as Array<never>))
  } catch (error) {
    return error instanceof InvalidOption ? Effect.fail(refusal(name, error.message)) : Effect.die(error)
  }
}
