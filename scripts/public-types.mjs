// The declarations that a user can reach from a built package's entry points, read from the .d.ts files that tsc wrote.
// Each is listed and referred to by its public name, so the text does not depend on which file holds it.
import { readFileSync } from "node:fs"
import { dirname, join } from "node:path"

const NAMESPACE = "*"
const DECLARED = /^(export )?(?:declare )?(?:abstract )?(?:const|function|class|interface|type|namespace) (\w+)/
const LINKED = /^(import|export) (?:type )?(?:\* as (\w+)|\{(.*)\}|(\*)) from "(\.[^"]+)\.js"/
/** An inline import, a string, or a name with its member. A word before `:` or `(` is a property or a parameter. */
const REFERENCE = /import\("([^"]+)"\)\.(\w+)|"(?:[^"\\]|\\.)*"|(?<!\w|[^.]\.)(\w+)\b(?:\.(\w+))?(?!\w|\??[:(])/g

const fileOf = (importer, target) => join(dirname(importer), `${target.replace(/\.js$/, "")}.d.ts`)

/** A file's names: its declarations, and its links to other files. tsc starts each statement in the first column. */
function parse(file) {
  const code = readFileSync(file, "utf8").replace(/^ *\/\*\*[\s\S]*?\*\/\n/gm, "")
  const local = new Map()
  const exported = new Map()
  for (const text of code.split(/^(?=[a-z])/m)) {
    const [, isExported, name] = DECLARED.exec(text) ?? []
    const [, keyword, namespace, list, everything, target] = LINKED.exec(text) ?? []
    const ownList = target === undefined ? /^export (?:type )?\{(.*)\}/.exec(text)?.[1] : undefined
    if (everything) {
      // The file's own exports take precedence, wherever they stand.
      const from = fileOf(file, target)
      for (const original of namesIn(from).exported.keys()) {
        if (!exported.has(original)) exported.set(original, { from, original })
      }
    } else if (name !== undefined) {
      // Overloads, and a type and a value with one name, make one declaration.
      if (!local.has(name)) local.set(name, { file, name, text: "" })
      local.get(name).text += text.replace(/^(export )?(declare )?/, "")
      if (isExported) exported.set(name, local.get(name))
    } else if (namespace !== undefined) {
      ;(keyword === "export" ? exported : local).set(namespace, { from: fileOf(file, target), original: NAMESPACE })
    } else {
      for (const [, original, alias] of (list ?? ownList ?? "").matchAll(/(?:type )?(\w+)(?: as (\w+))?/g)) {
        const link =
          target === undefined ? { from: file, original, own: true } : { from: fileOf(file, target), original }
        ;(keyword === "import" ? local : exported).set(alias ?? original, link)
      }
    }
  }
  return { local, exported }
}

const parsed = new Map()
const namesIn = (file) => parsed.get(file) ?? parsed.set(file, parse(file)).get(file)

/** Follows links to a declaration or a namespace. A name from another package leads to `undefined`. */
function resolve(entry) {
  if (entry?.from === undefined || entry.original === NAMESPACE) return entry
  return resolve(namesIn(entry.from)[entry.own ? "local" : "exported"].get(entry.original))
}

/** Every `[name, declaration]` that a file exports, with the members of its namespaces as `Namespace.name`. */
function exportsOf(file, prefix = "") {
  return [...namesIn(file).exported.keys()].sort().flatMap((name) => {
    const found = resolve(namesIn(file).exported.get(name))
    if (found === undefined) return []
    return found.original === NAMESPACE ? exportsOf(found.from, `${prefix}${name}.`) : [[prefix + name, found]]
  })
}

/** The names that `<…>` introduces after a type's name or before a parameter list. They hide the file's own. */
function typeParameters(text) {
  const names = []
  const open = []
  for (const { 0: mark, 1: name, index } of text.matchAll(/=>|[<,]\s*(?:in |out |const )*(\w+)?|[>(){}[\]]/g)) {
    if ("<({[".includes(mark[0])) open.push({ index, names: [] })
    if (name !== undefined) open.at(-1)?.names.push(name)
    if (!">)}]".includes(mark)) continue
    const list = open.pop()
    const declares = text[index + 1] === "(" || /^(?:interface|type|class) \w+$/.test(text.slice(0, list.index))
    if (mark === ">" && declares) names.push(...list.names)
  }
  return names
}

/** A declaration's text, with `nameOf(other)` in place of each reference to another declaration. */
function rewrite(declaration, nameOf) {
  const { file, text } = declaration
  const hidden = typeParameters(text)
  return text.replace(REFERENCE, (match, target, imported, name, member) => {
    if (target?.startsWith(".")) return nameOf(resolve({ from: fileOf(file, target), original: imported }))
    if (target !== undefined) return `${target.split("/").at(-1)}.${imported}`
    const found = hidden.includes(name) ? undefined : resolve(namesIn(file).local.get(name))
    if (found === undefined) return match
    if (found.original !== NAMESPACE) return nameOf(found) + match.slice(name.length)
    const inner = resolve(namesIn(found.from).exported.get(member))
    return inner === undefined ? match : nameOf(inner)
  })
}

/** The public types of the package that is built in the folder `root`. */
export function publicTypes(root = ".") {
  const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"))
  const listed = Object.entries(manifest.exports).flatMap(([path, { types }]) =>
    (types === undefined ? [] : exportsOf(join(root, types))).map(([name, declaration]) => ({
      heading: `${join(manifest.name, path)}: ${name}`,
      name: path === "." ? name : `${path.slice(2)}/${name}`,
      declaration,
    })),
  )
  const names = new Map(listed.toReversed().map(({ name, declaration }) => [declaration, name]))

  // What is reachable but not exported goes by its own name, and by its first user's too if that name is ambiguous.
  const users = new Map([...names.keys()].reverse().map((declaration) => [declaration, undefined]))
  for (const user of users.keys()) rewrite(user, (used) => (users.has(used) ? "" : users.set(used, user)))
  const unexported = [...users.keys()].filter((declaration) => !names.has(declaration))
  for (const declaration of unexported) {
    const { name, text } = declaration
    const user = names.get(users.get(declaration))
    const ambiguous = unexported.some((other) => other.name === name && other.text !== text)
    names.set(declaration, name.endsWith("_base") ? `${user}_base` : ambiguous ? `~${name}@${user}` : `~${name}`)
  }

  const textOf = (declaration) => rewrite(declaration, (used) => names.get(used))
  const exportedTexts = listed.map(({ heading, name, declaration }) =>
    names.get(declaration) === name
      ? `// ${heading}\n${textOf(declaration)}`
      : `// ${heading}\n= ${names.get(declaration)}\n`,
  )
  const otherTexts = new Set(unexported.map((one) => `// not exported: ${names.get(one)}\n${textOf(one)}`))
  return [...exportedTexts, ...[...otherTexts].sort()].join("\n")
}
