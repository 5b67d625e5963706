import { availableParallelism } from "node:os"
import { isAbsolute, resolve, sep } from "node:path"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as NodeProcesses from "../../layers/processes/NodeProcesses.js"
import * as Modules from "../../layers/threads/Modules.js"
import * as HttpJob from "../../layers/webhooks/HttpJob.js"
import { type AnyJobType, define } from "../../services/catalog/JobType.js"
import { isSection } from "../../services/config/Faults.js"
import * as Flow from "../../services/config/Flow.js"
import type { JobSection, Kind } from "../../services/config/JobSection.js"
import { InvalidOption, invalidOption, type StoreError } from "../../services/Errors.js"
import { type Engine, part } from "../../services/engine/Engine.js"
import * as CommandJob from "../../services/processes/CommandJob.js"
import { warmUp } from "../../services/processes/Spawn.js"
import * as ResidentJob from "../../services/residents/ResidentJob.js"
import { Settings } from "../../services/Settings.js"
import * as Template from "../../services/templates/Template.js"
import { checked } from "../../services/values/Options.js"
import * as Worker from "../../services/worker/Worker.js"
import * as Secrets from "./Secrets.js"

/** A config's job, ready to run. */
export interface Runnable {
  readonly type: AnyJobType
  /** Build these with one `MemoMap`, so that workers share the process helper and the HTTP client. */
  readonly worker: Layer.Layer<never, InvalidOption | StoreError, Engine>
}

type Prepare = (section: JobSection, folder: string) => Effect.Effect<Runnable, InvalidOption>

/** A payload that the handler could not use is refused when it is added. */
const typeOf = (
  { name, policy }: JobSection,
  { fields, check }: Pick<CommandJob.CommandJob, "fields" | "check">,
): AnyJobType => {
  const decode = (payload: unknown): unknown => {
    check(payload)
    return payload
  }
  return define(name, policy, { payload: { encode: (payload) => payload, decode } }, fields)
}

/** A `cwd` that a payload field begins is left as it is: the field may be an absolute path. */
const anchored = (folder: string, cwd: unknown): unknown => {
  if (typeof cwd !== "string" || isAbsolute(cwd) || typeof Template.parse(cwd).parts[0] !== "string") return cwd
  return `${Template.fill(Template.parse(folder), ({ name }) => `{{${name}}}`)}${sep}${cwd}`
}

const command: Prepare = (section, folder) =>
  checked(() => {
    const job = CommandJob.make({ ...section.work, cwd: anchored(folder, section.work.cwd) } as CommandJob.Definition)
    const type = typeOf(section, job)
    const options = section.policy.concurrency === undefined ? { concurrency: availableParallelism() } : {}
    // Commands that waited for the helper to start would crowd a rate's second window.
    const rated = section.policy.rate !== undefined || section.policy.keyRate !== undefined
    const worker = Effect.zipRight(rated ? warmUp : Effect.void, Worker.make(type, job.handler, options))
    return { type, worker: Layer.provide(Layer.scopedDiscard(worker), NodeProcesses.layer) }
  })

/** A config's `cwd` and `env` are templates, but a resident process starts before any payload is known. */
const withoutFields = (option: string, text: unknown): unknown =>
  typeof text !== "string"
    ? text
    : Template.fill(Template.parse(text), ({ name }) => {
        const message = `Option "${option}": a resident process serves many jobs, so it cannot use the field {${name}}. It gets each payload on its stdin. For the literal text, write {{${name}}}.`
        throw new InvalidOption({ option, message })
      })

const resident: Prepare = ({ name, policy, work }, folder) =>
  checked(() => {
    const words = (list: ReadonlyArray<unknown>) => list.map((word, at) => withoutFields(`resident.${at}`, word))
    const variables = (env: object) =>
      Object.fromEntries(Object.entries(env).map(([name, value]) => [name, withoutFields(`env.${name}`, value)]))
    const { handler, resource } = ResidentJob.make({
      resident: Array.isArray(work.resident) ? words(work.resident) : work.resident,
      cwd: withoutFields("cwd", anchored(folder, work.cwd)),
      env: isSection(work.env) ? variables(work.env) : work.env,
    } as ResidentJob.Definition)
    const type = define(name, policy)
    const options = policy.concurrency === undefined ? { concurrency: availableParallelism() } : {}
    return { type, worker: Layer.provide(Worker.layer(type, handler, { ...options, resource }), NodeProcesses.layer) }
  })

const requestOf = (given: unknown): HttpJob.HttpJob => {
  const definition = typeof given === "string" ? { url: given } : given
  if (!isSection(definition)) throw invalidOption("http", 'a URL, or options such as "url" and "method"', given)
  try {
    return HttpJob.make(definition as Partial<HttpJob.Definition> as HttpJob.Definition, Secrets.environment())
  } catch (error) {
    throw error instanceof InvalidOption
      ? new InvalidOption({ option: `http.${error.option}`, message: error.message })
      : error
  }
}

const http: Prepare = (section) =>
  checked(() => {
    const job = requestOf(section.work.http)
    const type = typeOf(section, job)
    return { type, worker: Layer.provide(Worker.layer(type, job.handler), HttpJob.layerClient) }
  })

const module: Prepare = ({ name, policy, work }, folder) =>
  Effect.gen(function* () {
    const type = yield* checked(() => define(name, policy))
    const isPath = typeof work.module === "string" && work.module !== "" && !work.module.startsWith("file:")
    const definition = {
      ...work,
      module: isPath ? resolve(folder, work.module as string) : work.module,
    } as Modules.Definition
    yield* Modules.check(definition)
    return { type, worker: Modules.layer(type, definition) }
  })

const flow: Prepare = ({ name, policy, flow }) =>
  checked(() => {
    const type = define(name, policy, { payload: Flow.payload })
    const worker = Effect.flatMap(part(Settings), ({ limits }) => Worker.make(type, Flow.handler(flow, limits)))
    return { type, worker: Layer.scopedDiscard(worker) }
  })

const kinds: Readonly<Record<Kind, Prepare>> = { command, shell: command, resident, http, module, flow }

/** Checks a job's section. `folder` holds the config, and its relative paths start there. */
export const prepare: Prepare = (section, folder) => kinds[section.kind](section, folder)
