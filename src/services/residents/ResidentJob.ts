import * as Effect from "effect/Effect"
import { isTagged } from "effect/Predicate"
import type * as Scope from "effect/Scope"
import { InvalidOption, invalidOption, Unrecoverable } from "../Errors.js"
import type * as CommandJob from "../processes/CommandJob.js"
import { faultOf } from "../processes/Spawn.js"
import type { Processes } from "../processes/Spawner.js"
import { onlyKnown } from "../values/Options.js"
import { messageOf } from "../values/Text.js"
import type { Command } from "./ResidentProcess.js"
import * as ResidentSlot from "./ResidentSlot.js"

export { ResidentFailed } from "./ResidentProtocol.js"
export type { ResidentSlot } from "./ResidentSlot.js"

/** A program that reads jobs from its stdin and answers on its stdout, each as a line of JSON. */
export interface Definition {
  /** The program and its arguments. No shell reads them, and they hold no payload fields. */
  readonly resident: ReadonlyArray<string>
  readonly cwd?: string | undefined
  /** Laid over this process's environment. `null` removes a variable. */
  readonly env?: Readonly<Record<string, string | null>> | undefined
}

/** What the handler uses of its job, or of a pool's task. */
export interface JobContext extends CommandJob.JobContext {
  readonly type?: string | undefined
  readonly key: string | null
  readonly resource: ResidentSlot.ResidentSlot
}

/** Use as `Worker.layer(type, job.handler, { resource: job.resource })`. */
export interface ResidentJob<Result = unknown> {
  /** One slot's process. */
  readonly resource: Effect.Effect<ResidentSlot.ResidentSlot, never, Processes | Scope.Scope>
  /** Fails with the error that the process answered with, or with `ResidentFailed`. */
  readonly handler: (payload: unknown, job: JobContext) => Effect.Effect<Result, Error>
}

const NO_SLOT =
  'A resident handler needs its own slot resource. Give what residentHandler returns straight to the worker or pool, or with Effect, pass its "resource".'

const commandOf = (definition: Definition): Command => {
  onlyKnown(definition, ["resident", "cwd", "env"])
  const { resident: argv, cwd, env = {} } = definition
  if (!Array.isArray(argv) || !argv[0]) throw invalidOption("resident", 'a list such as ["python3", "worker.py"]', argv)
  if (typeof env !== "object" || env === null || Array.isArray(env)) throw invalidOption("env", "names and values", env)
  const variables = Object.fromEntries(Object.entries(env).map(([name, value]) => [name, value ?? undefined]))
  const parts = { resident: { argv }, cwd: { argv, cwd }, env: { argv, env: variables } }
  for (const [option, part] of Object.entries(parts)) {
    const fault = faultOf(part)
    if (fault !== undefined) throw new InvalidOption({ option, message: `Option "${option}": ${fault}` })
  }
  return { argv: [...argv], cwd, env: variables }
}

const encoder = new TextEncoder()

/** Nothing checks that the program's results fit `Result`, unless the job type does. Throws `InvalidOption`. */
export const make = <Result = unknown>(definition: Definition): ResidentJob<Result> => ({
  resource: ResidentSlot.make(commandOf(definition)),
  handler: (payload, job) => {
    const { id, type = null, attempt, key, resource } = job
    if (!isTagged(resource, "ResidentSlot")) return Effect.fail(new Unrecoverable(NO_SLOT))
    const line = Effect.try({
      try: () => encoder.encode(`${JSON.stringify({ id, type, attempt, key, payload: payload ?? null })}\n`),
      catch: (cause) => new Unrecoverable(`A resident process needs a payload of JSON: ${messageOf(cause)}`, { cause }),
    })
    return Effect.flatMap(line, (line) => resource.run(line, job) as Effect.Effect<Result, Error>)
  },
})
