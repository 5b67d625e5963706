import * as Effect from "effect/Effect"
import type * as Insight from "../../services/insight/Insight.js"
import type { PauseOptions } from "../../services/jobs/Pausing.js"
import { Backend } from "./Backend.js"
import { checkType } from "./FilterFlags.js"
import { print, printJson, Status } from "./Output.js"
import { line } from "./Terminal.js"

interface Flags extends PauseOptions {
  readonly json?: boolean
}

const says = ({ type, paused, pausedUntil }: Insight.TypeInfo): string =>
  `${paused ? "Paused" : "Resumed"} ${line(type)}${pausedUntil ? ` until ${pausedUntil.toISOString()}` : ""}.\n`

const command = (pausing: boolean) => (names: ReadonlyArray<string>, flags: Flags) =>
  Effect.gen(function* () {
    const backend = yield* Backend
    const groups = (yield* backend.stats).types.map(({ group }) => group)
    yield* Effect.forEach(
      names.filter((name) => !groups.includes(name)),
      checkType,
    )
    const options = { group: flags.group, ...(flags.for !== undefined && { for: flags.for }) }
    const changed = new Set((yield* Effect.forEach(names, (name) => backend.setPaused(name, pausing, options))).flat())
    // Read back, since a longer pause may have been in force.
    const { types: all } = yield* backend.stats
    const types = [...changed].flatMap((name) => all.filter(({ type }) => type === name))
    yield* flags.json
      ? printJson(types.map(({ type, paused, pausedUntil }) => ({ type, paused, ...(pausedUntil && { pausedUntil }) })))
      : print(types.map(says).join(""))
    return Status.ok
  })

export const pause = command(true)
export const resume = command(false)
