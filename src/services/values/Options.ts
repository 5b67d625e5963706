import * as Effect from "effect/Effect"
import { InvalidOption, invalidOption } from "./InputErrors.js"
import { show, suggest } from "./Text.js"

// These checks throw `InvalidOption`, because definitions are plain values. `checked` brings them into an Effect.

/** Refuses anything but an object whose properties are all in `known`. `parent` names the option that holds it. */
export const onlyKnown = (options: unknown, known: ReadonlyArray<string>, parent?: string): void => {
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw invalidOption(parent ?? "options", `an object with ${known.join(", ")}`, options)
  }
  for (const name in options) {
    if (known.includes(name)) continue
    const option = parent === undefined ? name : `${parent}.${name}`
    throw new InvalidOption({ option, message: `Unknown option ${show(option)}. ${suggest(name, known)}` })
  }
}

const INT32 = 2 ** 31 - 1

export const integer = (option: string, value: unknown, least = 1, most = INT32): number => {
  if (typeof value === "number" && Number.isInteger(value) && value >= least && value <= most) return value
  throw invalidOption(option, `a whole number from ${least} to ${most}`, value)
}

export const oneOf = <const A extends string>(option: string, value: unknown, choices: ReadonlyArray<A>): A => {
  if (choices.includes(value as A)) return value as A
  throw invalidOption(option, `one of ${choices.map(show).join(", ")}`, value)
}

/** Runs option checks: `InvalidOption` becomes a failure, anything else a defect. */
export const checked = <A>(check: () => A): Effect.Effect<A, InvalidOption> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(check())
    } catch (error) {
      return error instanceof InvalidOption ? Effect.fail(error) : Effect.die(error)
    }
  })

/** What a user's function returned, or a defect that says it is no Effect. Effect's own error names no function. */
export const asEffect = <A, E, R>(
  subject: string,
  answer: Effect.Effect<A, E, R>,
  advice = "Wrap a promise in Effect.tryPromise.",
): Effect.Effect<A, E, R> =>
  Effect.isEffect(answer)
    ? answer
    : Effect.dieMessage(`${subject} returned ${show(answer)}; expected an Effect. ${advice}`)
