// The declarations that a user can reach from the package's entry points, read from the .d.ts files that tsc wrote.
import { readFileSync } from "node:fs"
import { dirname, join } from "node:path"

const ALL = "*"
const DECLARED = /^(export )?(?:declare )?(?:abstract )?(?:const|function|class|interface|type|namespace) (\w+)/
const LINKED = /^(import|export) (?:type )?(?:\* as (\w+)|\{(.*)\}) from "(\.[^"]+)\.js"/

/** tsc starts each top-level statement in the first column. `links` are the names that come from other files. */
function parse(file) {
  const code = readFileSync(file, "utf8").replace(/^ *\/\*\*[\s\S]*?\*\/\n/gm, "")
  const declarations = []
  const links = []
  for (const text of code.split(/^(?=[a-z])/m)) {
    const [, exported, name] = DECLARED.exec(text) ?? []
    if (name !== undefined) declarations.push({ name, text, exported: exported !== undefined })
    const [, keyword, namespace, list, target] = LINKED.exec(text) ?? []
    if (target === undefined) continue
    const from = join(dirname(file), `${target}.d.ts`)
    const pairs = namespace
      ? [[ALL, namespace]]
      : (list.match(/\w[^,]*\w|\w/g) ?? []).map((item) => item.replace(/^type /, "").split(" as "))
    for (const [original, name = original] of pairs)
      links.push({ name, original, from, exported: keyword === "export" })
    if (keyword === "export")
      declarations.push(
        ...pairs.map(([original, name = original]) => ({
          name,
          exported: true,
          text: `export { ${original} as ${name} } from "${target}";\n`,
        })),
      )
  }
  return { declarations, links, reached: new Set() }
}

export function publicTypes(entries) {
  const files = new Map()
  const reach = (file, name, member = undefined) => {
    if (!files.has(file)) files.set(file, parse(file))
    const { declarations, links, reached } = files.get(file)
    const link = links.find((link) => link.name === name)
    if (link) reach(link.from, link.original === ALL ? (member ?? ALL) : link.original)
    for (const declaration of declarations) {
      if (reached.has(declaration) || !(name === ALL ? declaration.exported : declaration.name === name)) continue
      reached.add(declaration)
      if (declaration.text.startsWith("export {")) {
        reach(file, declaration.name)
        continue
      }
      for (const [, target, used] of declaration.text.matchAll(/import\("(\.[^"]+)\.js"\)\.(\w+)/g))
        reach(join(dirname(file), `${target}.d.ts`), used)
      // A word before a colon is a property or a parameter, not a reference.
      for (const [, used, part] of declaration.text.matchAll(/(?<![.\w"])(\w+)\b(?:\.(\w+))?(?!\??:)/g))
        reach(file, used, part)
    }
  }
  for (const entry of entries) reach(join(entry), ALL)
  return [...files.keys()]
    .sort()
    .map((file) => [file, files.get(file).declarations.filter((one) => files.get(file).reached.has(one))])
    .flatMap(([file, found]) => (found.length === 0 ? [] : [`// ${file}\n${found.map(({ text }) => text).join("")}`]))
    .join("\n")
}
