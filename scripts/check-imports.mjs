// Imports point one way: programs → layers → services, and services import nothing but Effect and pure libraries.
// No cycle is allowed between files, or between the folders of the services. Imports of types count too.
import { readdirSync, readFileSync } from "node:fs"
import { dirname, join, relative, sep } from "node:path"

const root = process.argv[2] ?? "src"
const levels = ["services", "layers", "programs"]
/** `node:timers` gives the timers that a test's fake ones have not replaced. */
const pure = /^(effect\/|@effect\/platform\/|@standard-schema\/spec$|cron-parser$|node:timers$)/
const barrels = ["effect", "@effect/platform", "@effect/platform-node"]

const refuse = (message) => {
  console.error(message)
  process.exitCode = 1
}

/** Entry points, directly under the root, rank above every level. */
const levelOf = (file) => {
  const level = levels.indexOf(relative(root, file).split(sep)[0])
  return level === -1 ? levels.length : level
}

const faultOf = (file, target) => {
  if (barrels.includes(target)) return "a barrel import doubles start-up time; import the module itself"
  if (!target.startsWith(".")) return levelOf(file) === 0 && !pure.test(target) && "services do not touch the outside"
  return levelOf(join(dirname(file), target)) > levelOf(file) && "imports point programs → layers → services"
}

const moduleOf = (file) => file.replace(/\.[jt]sx?$/, "")

/** The folder of the services that holds a module. A file that is in no folder counts as one. */
const folderOf = (module) => (levelOf(module) === 0 ? relative(root, module).split(sep)[1] : undefined)

/** Cycles among the groups that `groupOf` puts modules in, each as the imports that make it. None share an import. */
function cycles(imports, groupOf) {
  const edges = new Map()
  for (const edge of imports) {
    const [from, to] = [groupOf(edge.from), groupOf(edge.to)]
    if (from === undefined || to === undefined || from === to) continue
    edges.set(from, (edges.get(from) ?? new Map()).set(to, edge))
  }
  const shortestFrom = (start) => {
    const paths = new Map([[start, []]])
    for (const [group, path] of paths) {
      for (const [next, edge] of edges.get(group) ?? []) {
        if (next === start) return [...path, edge]
        if (!paths.has(next)) paths.set(next, [...path, edge])
      }
    }
  }
  const found = []
  for (const start of edges.keys()) {
    for (let cycle = shortestFrom(start); cycle !== undefined; cycle = shortestFrom(start)) {
      found.push(cycle)
      for (const { from, to } of cycle) edges.get(groupOf(from)).delete(groupOf(to))
    }
  }
  return found
}

const imports = []
for (const name of readdirSync(root, { recursive: true }).filter((name) => /\.tsx?$/.test(name))) {
  const file = join(root, name)
  const code = readFileSync(file, "utf8").replace(/^\s*\/\*[\s\S]*?\*\//gm, "")
  for (const [, target] of code.matchAll(/(?:^(?:import|export|\})[^"\n]*\bfrom |^import |\bimport\(\s*)"([^"]+)"/gm)) {
    const fault = faultOf(file, target)
    if (fault) refuse(`${file} imports ${target}: ${fault}`)
    if (target.startsWith(".")) imports.push({ from: moduleOf(file), to: moduleOf(join(dirname(file), target)) })
  }
}

const listing = (cycle) => cycle.map(({ from, to }) => `\n  ${from} imports ${to}`).join("")
for (const cycle of cycles(imports, (module) => module)) refuse(`A cycle between files:${listing(cycle)}`)
for (const cycle of cycles(imports, folderOf)) refuse(`A cycle between folders:${listing(cycle)}`)
