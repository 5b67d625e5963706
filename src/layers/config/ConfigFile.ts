import { isUtf8 } from "node:buffer"
import { readFile } from "node:fs/promises"
import * as Effect from "effect/Effect"
import * as Yaml from "yaml"
import { ConfigError, type Fault, type Path } from "../../services/config/Faults.js"
import { messageOf, show } from "../../services/values/Text.js"
import * as Literals from "./Literals.js"

export interface ConfigFile {
  readonly value: unknown
  /** The error that reports `faults`, in the order of their lines. */
  readonly errorOf: (faults: ReadonlyArray<Fault>) => ConfigError
}

const refusal = (place: string, message: string): ConfigError => new ConfigError({ lines: [`${place}: ${message}`] })

/** As in YAML's specification, UTF-16 is recognised by a byte order mark, or by a zero byte in the first character. */
export const decode = (file: string, bytes: Buffer): string => {
  const [first, second] = bytes
  const bigEndian = (first === 0xfe && second === 0xff) || first === 0
  const wide = bigEndian || (first === 0xff && second === 0xfe) || second === 0
  if (wide && bytes.length % 2 === 1) throw refusal(file, "The file is neither UTF-8 nor UTF-16. Save it as UTF-8.")
  const text = wide ? (bigEndian ? Buffer.from(bytes).swap16() : bytes).toString("utf16le") : bytes.toString()
  const lines = text.replace(/^\ufeff+/, "").split(/\r\n?|\n/)
  const broken = !wide && !isUtf8(bytes)
  const line = lines.findIndex((content) => content.includes(broken ? "\ufffd" : "\0"))
  if (line === -1) return lines.join("\n")
  throw refusal(`${file}:${line + 1}`, "This line is neither UTF-8 nor UTF-16. Save the file as UTF-8.")
}

/** What each alias stands for. `Alias.resolve` walks the whole document each time: 2 s for a thousand of them. */
type Targets = ReadonlyMap<unknown, Yaml.Node | undefined>

const targetsIn = (document: Yaml.Document): Map<Yaml.Alias, Yaml.Node | undefined> => {
  const anchors = new Map<string, Yaml.Node>()
  const targets = new Map<Yaml.Alias, Yaml.Node | undefined>()
  Yaml.visit(document, {
    Node: (_, node) => {
      if (Yaml.isAlias(node)) targets.set(node, anchors.get(node.source))
      else if (node.anchor !== undefined) anchors.set(node.anchor, node)
    },
  })
  return targets
}

const keyOf = (pair: Yaml.Pair): string =>
  String(Yaml.isScalar(pair.key) ? (pair.key.source ?? pair.key.value) : pair.key)

const pairIn = (targets: Targets, given: unknown, key: string, depth = 0): Yaml.Pair | undefined => {
  const map = targets.get(given) ?? given
  if (!Yaml.isMap(map) || depth > 20) return undefined
  const merged = map.items
    .filter((pair) => keyOf(pair) === "<<")
    .flatMap(({ value }) => (Yaml.isSeq(value) ? value.items : [value]))
  const own = map.items.find((pair) => keyOf(pair) === key)
  return own ?? merged.map((other) => pairIn(targets, other, key, depth + 1)).find((pair) => pair !== undefined)
}

/** The offset of the deepest part of `path` that the file has, and what stands there. */
const locate = (
  document: Yaml.Document,
  targets: Targets,
  path: Path,
): { readonly offset: number; readonly node: unknown } => {
  let node: unknown = document.contents
  let offset = document.contents?.range?.[0] ?? 0
  for (const step of path) {
    const holder = targets.get(node) ?? node
    const pair = pairIn(targets, holder, step)
    const mark = Yaml.isSeq(holder) && step !== "" ? holder.items[Number(step)] : pair?.key
    if (!Yaml.isNode(mark)) break
    offset = mark.range?.[0] ?? offset
    node = pair === undefined ? mark : pair.value
  }
  return { offset, node }
}

/** `{path}` without quotes is a map to YAML. */
const isBarePlaceholder = (node: unknown): boolean =>
  Yaml.isMap(node) && node.flow === true && node.items.length === 1 && node.items[0]?.value === null

const hintFor = (line: string): string => {
  if (line.startsWith("```")) return " Remove the Markdown fences around it."
  if (/^\s*\t/.test(line)) return " Indent with spaces."
  if (/[\u00a0\u2000-\u200b\u3000]/.test(line)) return " The line holds a special space; type a plain one."
  return /:\s+[*@{]|: [^"'[{].*: /.test(line) ? " Put the value in quotes." : ""
}

/** Throws `ConfigError`. */
export const parse = (file: string, bytes: Buffer): ConfigFile => {
  const text = decode(file, bytes)
  const lineCounter = new Yaml.LineCounter()
  const document = Yaml.parseDocument(text, { lineCounter, merge: true, prettyErrors: false, logLevel: "error" })
  const lineAt = (offset: number): number => Math.max(1, lineCounter.linePos(offset).line)
  const syntaxError = (offset: number, message: string): ConfigError =>
    refusal(
      `${file}:${lineAt(offset)}`,
      `This is not valid YAML: ${message}.${hintFor(text.split("\n")[lineAt(offset) - 1] ?? "")}`,
    )

  const [error] = [...document.errors, ...document.warnings]
  if (error !== undefined) {
    throw syntaxError(
      error.pos[0],
      error.code === "MULTIPLE_DOCS" ? 'it has a second document, after "---"' : error.message,
    )
  }
  const targets = targetsIn(document)
  for (const [{ range, source }, target] of targets) {
    if (target === undefined) throw syntaxError(range?.[0] ?? 0, `there is no anchor ${show(source)}`)
  }

  const errorOf: ConfigFile["errorOf"] = (faults) => {
    const placed = faults.map(({ path, message }) => {
      const { offset, node } = locate(document, targets, path)
      const job = path[0] === "jobs" && path[1] !== undefined ? `job ${show(path[1])}: ` : ""
      const hint = isBarePlaceholder(node) ? ' A placeholder needs quotes in YAML: "{name}".' : ""
      return { offset, line: `${file}:${lineAt(offset)}: ${job}${message}${hint}` }
    })
    return new ConfigError({ lines: placed.sort((a, b) => a.offset - b.offset).map(({ line }) => line) })
  }
  const { value, faults } = Literals.read(document)
  if (faults.length > 0) throw errorOf(faults)
  return { value, errorOf }
}

const unreadable: Readonly<Record<string, string>> = {
  ENOENT: "There is no such file. Check the path given to --config.",
  EISDIR: "This is a folder. Give the config file itself.",
}

export const read = (file: string): Effect.Effect<ConfigFile, ConfigError> =>
  Effect.tryPromise({
    try: async () => parse(file, await readFile(file)),
    catch: (error) =>
      error instanceof ConfigError
        ? error
        : refusal(file, unreadable[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error)),
  })
