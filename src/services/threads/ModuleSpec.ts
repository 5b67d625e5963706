import { InvalidOption, invalidOption } from "../Errors.js"
import { oneOf } from "../values/Options.js"
import { show } from "../values/Text.js"

/** A JavaScript file whose function handles jobs: `async (payload, job) => result`. */
export interface Definition {
  /** A `file:` URL, or a path from the working directory. */
  readonly module: string | URL
  /** The export that handles jobs. Default: the default export. */
  readonly export?: string | undefined
  /** The export that is the finishing step: `async (payload, children, job) => result`. */
  readonly finish?: string | undefined
  /** With `thread` or `process`, each running job has one to itself, which is killed after `grace`. Default `none`. */
  readonly isolate?: "thread" | "process" | "none" | undefined
  /** The most JavaScript heap for each thread or process, such as `"512MB"`. */
  readonly memory?: string | undefined
}

export const options = ["module", "export", "finish", "isolate", "memory"] as const

export interface Spec {
  readonly module: string | URL
  readonly exported: string
  readonly finish: string | undefined
  readonly isolate: NonNullable<Definition["isolate"]>
  readonly megabytes: number | undefined
}

const megabytesOf = (memory: unknown): number => {
  const [, amount, unit] = (typeof memory === "string" && /^(\d{1,7}(?:\.\d+)?) ?([MG])i?B$/i.exec(memory)) || []
  const megabytes = Math.ceil(Number(amount) * (unit?.toUpperCase() === "G" ? 1024 : 1))
  if (megabytes >= 16) return megabytes
  throw invalidOption("memory", 'a size of at least 16MB, such as "512MB" or "2GB"', memory)
}

const exportName = (option: string, name: unknown): string => {
  if (typeof name === "string" && name !== "") return name
  throw invalidOption(option, "the name of one of the module's exports", name)
}

/** Reads the options of `Definition` and ignores any others. Throws `InvalidOption`. */
export const resolve = (given: Definition): Spec => {
  if (typeof given !== "object" || given === null) throw invalidOption("options", 'an object with "module"', given)
  const { module, memory, finish } = given
  if (!(module instanceof URL) && (typeof module !== "string" || module === "" || module.includes("\0"))) {
    throw invalidOption("module", 'the path or URL of a file, such as "./render.js"', module)
  }
  const isolate = oneOf("isolate", given.isolate ?? "none", ["thread", "process", "none"] as const)
  if (memory !== undefined && isolate === "none") {
    throw new InvalidOption({
      option: "memory",
      message: 'Option "memory" limits a thread or a process. Add "isolate: thread" or "isolate: process".',
    })
  }
  return {
    module,
    exported: exportName("export", given.export ?? "default"),
    finish: finish === undefined ? undefined : exportName("finish", finish),
    isolate,
    megabytes: memory === undefined ? undefined : megabytesOf(memory),
  }
}

/** Throws `InvalidOption` unless `functions` has what `spec` calls. */
export const checkExports = (spec: Spec, path: string, functions: ReadonlyArray<string>): void => {
  const needed = [
    [spec.exported === "default" ? "module" : "export", spec.exported],
    ["finish", spec.finish],
  ] as const
  for (const [option, name] of needed) {
    if (name === undefined || functions.includes(name)) continue
    const wanted = name === "default" ? "no function as its default export" : `no exported function ${show(name)}`
    const hint =
      functions.length === 0
        ? "Write: export default async (payload, job) => { … }"
        : `It exports ${functions.slice(0, 20).map(show).join(", ")}; name one with "${option === "module" ? "export" : option}".`
    throw new InvalidOption({ option, message: `Option "${option}": ${path} has ${wanted}. ${hint}` })
  }
}
