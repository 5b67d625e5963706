import * as ApiSettings from "../api/ApiSettings.js"
import { InvalidOption, invalidOption } from "../Errors.js"
import * as Settings from "../Settings.js"
import * as Limits from "../values/Limits.js"
import { integer, oneOf, onlyKnown } from "../values/Options.js"
import { show } from "../values/Text.js"
import * as Defaults from "./Defaults.js"
import { collect, type Fault, isSection, pick, refuseEmpty, requireUnits, type Section } from "./Faults.js"
import * as Flow from "./Flow.js"
import * as JobSection from "./JobSection.js"
import * as TokenSection from "./TokenSection.js"
import type { Environment } from "./Variables.js"

export const logLevels = ["debug", "info", "warn", "error"] as const
export const logFormats = ["text", "json"] as const

export interface LogOptions {
  readonly level: (typeof logLevels)[number]
  readonly format: (typeof logFormats)[number]
}

/** Everything in a config file but its jobs. */
export interface Service {
  /** Tells this config from others that share its store. */
  readonly name: string | undefined
  readonly store: string | undefined
  readonly engine: Settings.StoreOptions
  readonly http: Omit<ApiSettings.Options, "backlog" | "tokens"> & { readonly host?: string; readonly port?: number }
  readonly backlog: number | undefined
  readonly access: TokenSection.TokenSection
  readonly log: LogOptions
}

export interface Config extends Service {
  readonly jobs: ReadonlyArray<JobSection.JobSection>
  /** Whether the file says which jobs there are. One that does not may have been cut off, so it removes none. */
  readonly listsJobs: boolean
  /** What is wrong with it. Sections at fault are left out, or have their defaults. */
  readonly faults: ReadonlyArray<Fault>
}

const httpOptions = ["allowHosts", "prefix", "clientTimeout"]
const known = [
  "jobs",
  "defaults",
  "name",
  "store",
  "host",
  "port",
  "lease",
  "drain",
  "backlog",
  "tokens",
  "limits",
  "log",
  ...httpOptions,
]
const storeLimits = Object.keys(Limits.defaults)
const requestLimits = Object.keys(ApiSettings.defaultLimits)

const UNITS: Readonly<Record<string, number>> = {
  b: 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  kib: 2 ** 10,
  mib: 2 ** 20,
  gib: 2 ** 30,
}

const bytesOf = (option: string, size: unknown): unknown => {
  if (typeof size !== "string") return size
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?) ?([kmg]i?b|b)$/.exec(size.toLowerCase()) ?? []
  if (amount === undefined) throw invalidOption(option, 'a size such as "512KiB" or "16MiB"', size)
  return Math.floor(Number(amount) * (UNITS[unit] as number))
}

const limitsOf = (given: unknown = {}): Section => {
  onlyKnown(given, [...storeLimits, ...requestLimits], "limits")
  const limits = { ...(given as Section) }
  refuseEmpty(limits, [], "limits")
  for (const name of ["payload", "result", "output", "request"]) limits[name] = bytesOf(`limits.${name}`, limits[name])
  return limits
}

const logOf = (given: unknown = {}): LogOptions => {
  onlyKnown(given, ["level", "format"], "log")
  const { level = "info", format = "text" } = given as Section
  return { level: oneOf("log.level", level, logLevels), format: oneOf("log.format", format, logFormats) }
}

const textOf = (option: string, value: unknown, expected: string): string | undefined => {
  if (value === undefined || (typeof value === "string" && value.trim() !== "")) return value
  throw invalidOption(option, expected, value)
}

const serviceOf = (top: Section): Omit<Service, "access"> => {
  if (top.token !== undefined) {
    throw new InvalidOption({
      option: "token",
      message: "The token is a secret, so it has no place in this file. Set JOBSCOPE_TOKEN.",
    })
  }
  // As in Compose files, an `x-` key holds YAML anchors.
  onlyKnown(Object.fromEntries(Object.entries(top).filter(([name]) => !name.startsWith("x-"))), known)
  refuseEmpty(pick(top, known), ["jobs"])
  requireUnits(top, ["lease", "drain", "clientTimeout"])
  const limits = limitsOf(top.limits)
  const engine = { ...pick(top, ["lease", "drain"]), limits: pick(limits, storeLimits) }
  const http = { ...pick(top, httpOptions), limits: pick(limits, requestLimits) }
  Settings.resolve(engine)
  ApiSettings.resolve(http)
  return {
    name: textOf("name", top.name, 'text such as "billing"'),
    store: textOf("store", top.store, 'a file name, ":memory:" or a postgres:// URL'),
    engine,
    http: {
      ...http,
      host: textOf("host", top.host, 'a name or an address such as "127.0.0.1"'),
      port: top.port === undefined ? undefined : integer("port", top.port, 0, 65_535),
    },
    backlog: top.backlog === undefined ? undefined : integer("backlog", top.backlog),
    log: logOf(top.log),
  }
}

const EMPTY = 'The file has no options, as if it had been cut off. For a config with no jobs, write "jobs: {}".'

/** Sorts a parsed file into its parts. */
export const read = (document: unknown, environment: Environment = {}): Config => {
  const faults: Array<Fault> = []
  const sectionAt = (path: ReadonlyArray<string>, value: unknown, expected: string): Section => {
    if (isSection(value)) return value
    if (value !== null && value !== undefined)
      faults.push({ path, message: `Expected ${expected}, got ${show(value)}.` })
    return {}
  }
  if (document === null || document === undefined) faults.push({ path: [], message: EMPTY })
  const top = sectionAt([], document, 'options such as "jobs:"')
  const service = collect(faults, [], () => serviceOf(top)) ?? serviceOf({})
  const access = collect(faults, [], () => TokenSection.read(top.tokens ?? undefined, environment)) ?? TokenSection.none
  const defaults = collect(faults, [], () => Defaults.read(top.defaults ?? undefined)) ?? {}
  const jobs = Object.entries(sectionAt(["jobs"], top.jobs, "job types by name")).flatMap(
    ([name, section]) =>
      collect(faults, ["jobs", name], () => JobSection.read(name, Defaults.apply(defaults, section), environment)) ??
      [],
  )
  const flows = new Map(jobs.map(({ name, flow }) => [name, flow]))
  faults.push(...Flow.faultsOf(flows, Object.keys(top.jobs ?? {})))
  return { ...service, access, jobs, listsJobs: isSection(top.jobs), faults }
}
