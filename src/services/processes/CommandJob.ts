import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { InvalidOption, InvalidPayload, invalidOption, Unrecoverable } from "../Errors.js"
import { currentLimits } from "../engine/Engine.js"
import * as CommandTemplate from "../templates/CommandTemplate.js"
import * as ProgramSyntax from "../templates/ProgramSyntax.js"
import * as Template from "../templates/Template.js"
import * as Limits from "../values/Limits.js"
import { onlyKnown } from "../values/Options.js"
import { byteLength, messageOf, show } from "../values/Text.js"
import { progressReader } from "./ProgressLines.js"
import { faultOf, spawn, withoutTimeout } from "./Spawn.js"
import { describeExit, type ExitStatus, type Pipe, type ProcessError, type Processes } from "./Spawner.js"
import { Tail } from "./Tail.js"

/** Give either `command` or `shell`. In every text, `{field}` or `{field.path}` stands for a field of the payload. */
export interface Definition {
  /** The program and its arguments. No shell reads them. */
  readonly command?: ReadonlyArray<string> | undefined
  /** A script for `/bin/sh`. Fields arrive as data, never as shell text. */
  readonly shell?: string | undefined
  readonly cwd?: string | undefined
  /** Laid over this process's environment. `null` removes a variable. */
  readonly env?: Readonly<Record<string, string | null>> | undefined
  /** What the command reads. Default: the payload, as a line of JSON. */
  readonly stdin?: string | undefined
}

/** Output is read as UTF-8. Of a long one the tail is kept, after the line `[earlier output cut]`. */
export interface Result {
  readonly exitCode: number
  readonly stdout: string
  readonly stderr: string
}

/** The command ran, and did not exit with status 0. The message ends with the last of its stderr. */
export class CommandFailed extends Data.TaggedError("CommandFailed")<
  ExitStatus & { readonly stdout: string; readonly stderr: string; readonly message: string }
> {}

/** What the handler uses of its job, or of a pool's task. A method may act at once, or answer with an Effect that does. */
export interface JobContext {
  readonly id: string
  readonly attempt: number
  readonly log?: (text: string, stream: "stdout" | "stderr") => unknown
  readonly progress?: (fraction: number, detail?: unknown) => unknown
}

export interface CommandJob {
  /** @internal The payload fields that its templates need. */
  readonly fields: ReadonlyArray<Template.Field>
  /** @internal Throws `InvalidPayload` for a payload with which the command could not be run. */
  readonly check: (payload: unknown) => void
  /** For `Worker.layer`. */
  readonly handler: (
    payload: unknown,
    job: JobContext,
  ) => Effect.Effect<Result, CommandFailed | ProcessError | Unrecoverable, Processes>
}

/** @internal */
export const options = ["command", "shell", "cwd", "env", "stdin"] as const

const STDERR_IN_MESSAGE = 2000

const template = (option: string, text: unknown, recognise?: Template.Recognise): Template.Template => {
  if (typeof text === "string" && !text.includes("\0")) return Template.parse(text, recognise)
  throw invalidOption(option, "text without NUL (put a number in quotes)", text)
}

const commandOf = ({ command, shell }: Definition): CommandTemplate.CommandTemplate => {
  if ((command === undefined) === (shell === undefined)) {
    throw new InvalidOption({ option: "command", message: 'Give either "command" or "shell".' })
  }
  if (shell === undefined && (!Array.isArray(command) || !command[0])) {
    throw invalidOption(
      "command",
      'a list such as ["gzip", "--", "{path}"] (for a line of shell, use "shell")',
      command,
    )
  }
  if (typeof shell === "string" && shell.trim() === "") throw invalidOption("shell", "a script", shell)
  const recognise = ProgramSyntax.recogniser(command ?? [shell])
  const made =
    command === undefined
      ? CommandTemplate.shell(template("shell", shell, recognise))
      : CommandTemplate.argv(command.map((word, index) => template(`command.${index}`, word, recognise)))
  if (!made.runsValues) return made
  const option = command === undefined ? "shell" : "command"
  throw new InvalidOption({
    option,
    message: `Option "${option}": a payload field would choose what is run. Name the program, and pass fields as its arguments.`,
  })
}

const variablesOf = (env: Definition["env"] = {}) => {
  if (typeof env !== "object" || env === null || Array.isArray(env)) throw invalidOption("env", "names and values", env)
  return Object.entries(env).map(([name, value]) => {
    if (!/^[^=\0]+$/.test(name)) throw invalidOption("env", 'names without "="', name)
    return [name, value === null ? undefined : template(`env.${name}`, value)] as const
  })
}

const folderOf = (cwd: Template.Template, payload: unknown): string => {
  const climbs = (path: string): number => path.split(/[/\\]/).filter((step) => step === "..").length
  const folder = Template.render(cwd, payload)
  if (climbs(folder) <= climbs(Template.fill(cwd, () => "_"))) return folder
  throw new InvalidPayload({ message: `The working directory would be ${show(folder)}. A field may not add "..".` })
}

/** The result, with as much of each output as fits in `limit` bytes of JSON. The longer one gives way first. */
const fitted = (tails: Record<Pipe, Tail>, limit: number): Result => {
  for (let most = Math.min(limit, Math.max(tails.stdout.size, tails.stderr.size)); ; ) {
    const result = { exitCode: 0, stdout: tails.stdout.text(most), stderr: tails.stderr.text(most) }
    const size = byteLength(JSON.stringify(result))
    if (size <= limit) return result
    if (most === 0) return { exitCode: 0, stdout: "", stderr: "" }
    most = Math.floor(most * (limit / size) * 0.99)
  }
}

/** @internal Carries out what `job.log` or `job.progress` answered with. */
export const notify = (answer: unknown): void => {
  if (Effect.isEffect(answer)) Effect.runSyncExit(answer as Effect.Effect<unknown>)
}

/** Passes one pipe to the job's log as text, never splitting a character. Call it with nothing at the end. */
const logger = (job: JobContext, pipe: Pipe): ((bytes?: Uint8Array) => void) => {
  let decoder: InstanceType<typeof TextDecoder> | undefined
  const readProgress = pipe === "stderr" ? progressReader((...given) => notify(job.progress?.(...given))) : undefined
  return (bytes) => {
    if (bytes !== undefined) decoder ??= new TextDecoder("utf-8", { ignoreBOM: true })
    const text = decoder?.decode(bytes, { stream: bytes !== undefined })
    if (!text) return
    notify(job.log?.(text, pipe))
    readProgress?.(text)
  }
}

/** `limits` default to those of the worker's store. Throws `InvalidOption`, naming the option. */
export const make = (definition: Definition, limits?: Partial<Limits.Limits>): CommandJob => {
  onlyKnown(definition, options)
  const command = commandOf(definition)
  const variables = variablesOf(definition.env)
  const cwd = definition.cwd === undefined ? undefined : template("cwd", definition.cwd)
  const stdin = definition.stdin === undefined ? undefined : template("stdin", definition.stdin)
  const ownLimits = limits && Limits.resolve(limits)

  const prepare = (payload: unknown) => {
    const request = {
      argv: command.render([(field) => Template.textOf(field, payload)]),
      cwd: cwd && folderOf(cwd, payload),
      env: Object.fromEntries(variables.map(([name, value]) => [name, value && Template.render(value, payload)])),
      stdin: stdin
        ? Template.render(stdin, payload)
        : payload === undefined
          ? undefined
          : `${JSON.stringify(payload)}\n`,
    }
    const fault = faultOf(request)
    if (fault !== undefined) throw new InvalidPayload({ message: fault })
    return request
  }

  const handler: CommandJob["handler"] = (payload, job) =>
    Effect.gen(function* () {
      const request = yield* Effect.try({
        try: () => prepare(payload),
        catch: (cause) => new Unrecoverable(messageOf(cause), { cause }),
      })
      const { output, result } = ownLimits ?? (yield* currentLimits)
      const tails = { stdout: new Tail(output), stderr: new Tail(output) }
      const logs = { stdout: logger(job, "stdout"), stderr: logger(job, "stderr") }
      const child = yield* spawn({
        ...request,
        env: { JOBSCOPE_JOB_ID: job.id, JOBSCOPE_ATTEMPT: String(job.attempt), ...request.env },
        whileWaiting: withoutTimeout,
        onOutput: (pipe, bytes) => {
          tails[pipe].push(bytes)
          logs[pipe](bytes)
          return undefined
        },
      }).pipe(
        Effect.mapError((cause) => (cause.reason === "invalid" ? new Unrecoverable(cause.message, { cause }) : cause)),
      )
      const status = yield* child.exit
      logs.stdout()
      logs.stderr()
      if (status.exitCode === 0) return fitted(tails, result)
      const said = tails.stderr.text(STDERR_IN_MESSAGE).trim()
      const name = definition.shell === undefined ? show(request.argv[0]) : "The script"
      const message = `${name} ${describeExit(status)}${said === "" ? "." : `: ${said}`}`
      return yield* new CommandFailed({ ...status, stdout: tails.stdout.text(), stderr: tails.stderr.text(), message })
    }).pipe(Effect.scoped)

  const others = [cwd, stdin, ...variables.map(([, value]) => value)].filter((other) => other !== undefined)
  return { fields: Template.fieldsOf([command, ...others]), check: (payload) => void prepare(payload), handler }
}
