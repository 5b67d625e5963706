// Installs the package as users do, and runs the programs in test/package and the example application against it.
// Arguments name the trials to run; the default is all.
import assert from "node:assert/strict"
import { execFileSync, spawn } from "node:child_process"
import { once } from "node:events"
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join, resolve } from "node:path"
import { createInterface } from "node:readline"
import { pathToFileURL } from "node:url"
import { build } from "esbuild"
import { provideNewestNode } from "./newest-node.mjs"
import { startPostgres } from "./postgres.mjs"
import { providePostgres } from "./postgres-programs.mjs"
import { scratchProject } from "./scratch-project.mjs"

const root = mkdtempSync(join(tmpdir(), "jobscope-package-"))
process.on("exit", () => rmSync(root, { recursive: true, force: true }))

const packed = execFileSync("npm", ["pack", "--silent", "--pack-destination", root], { encoding: "utf8" })
const tarball = join(root, packed.trim().split("\n").at(-1))
const thisNode = dirname(process.execPath)
const newestNode = provideNewestNode(join(root, "node"))

const project = (name, nodeBin, files = "test/package") => scratchProject(join(root, name), nodeBin, files)

async function printsOk({ run }, command, variables) {
  assert.deepEqual(await run(command, variables), { stdout: "ok\n", stderr: "" }, command.join(" "))
}

async function serveAJob({ dir, env }) {
  writeFileSync(join(dir, "jobscope.yaml"), 'jobs:\n  greet:\n    command: [echo, "hello {name}"]\n')
  const service = spawn(
    join(dir, "node_modules/.bin/jobscope"),
    ["serve", "--config", "jobscope.yaml", "--port", "0"],
    {
      cwd: dir,
      env,
      stdio: ["ignore", "inherit", "pipe"],
      timeout: 60_000,
    },
  )
  const closed = once(service, "close")
  try {
    const url = await new Promise((found, failed) => {
      const lines = []
      createInterface(service.stderr).on("line", (line) => {
        lines.push(line)
        const address = /listening on (http:\/\/[\d.:]+)/.exec(line)
        if (address) found(address[1])
      })
      closed.then(() => failed(new Error(`The service ended early:\n${lines.join("\n")}`)))
    })
    const response = await fetch(`${url}/v1/jobs?wait=30s`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ type: "greet", payload: { name: "world" } }),
    })
    assert.equal((await response.json()).result.stdout, "hello world\n")
    assert.match(await (await fetch(url)).text(), /<script/)
  } finally {
    service.kill("SIGTERM")
    await closed
  }
}

/** Bundles the app as the guide says, into a folder that has no package but the SQLite driver and what that needs. */
async function runBundled(app, nodeBin) {
  const moved = scratchProject(`${app.dir}-bundled`, nodeBin, "test/package/features")
  for (const name of ["better-sqlite3", "bindings", "file-uri-to-path"]) {
    const [from, to] = [app, moved].map(({ dir }) => join(dir, "node_modules", name))
    if (existsSync(from)) cpSync(from, to, { recursive: true })
  }
  const js = 'import { createRequire as makeRequire } from "node:module"; const require = makeRequire(import.meta.url);'
  const shared = { bundle: true, platform: "node", external: ["better-sqlite3"], logLevel: "error" }
  const entryPoints = [join(app.dir, "features/main.mjs")]
  await build({ ...shared, entryPoints, outfile: join(moved.dir, "app.mjs"), format: "esm", banner: { js } })
  await build({ ...shared, entryPoints, outfile: join(moved.dir, "app.cjs"), format: "cjs", minify: true })
  await printsOk(moved, ["node", "app.mjs"])
  await printsOk(moved, ["node", "app.cjs"], { JOBSCOPE_SPAWNER: "node" })
}

async function fromTarball(name, nodeBin) {
  const app = project(name, nodeBin)
  await app.install(tarball, "tsx@4")
  await printsOk(app, ["node", "features/main.mjs"])
  await printsOk(app, ["node", "features/effect-api.mjs"])
  await printsOk(app, ["node", "features/required.cjs"])
  await printsOk(app, ["tsx", "typescript/main.mts"])
  await printsOk(app, ["node", "--import", "tsx", "typescript/main.mts"])
  await serveAJob(app)
  await runBundled(app, nodeBin)
  return app
}

/** A recipe is tested as the guide prints it. */
const assertInGuide = (file) =>
  assert.ok(
    readFileSync("docs/guides/builds.md", "utf8").includes(readFileSync(file, "utf8")),
    `The guide lacks ${file}`,
  )

const assertOneWarning = ({ stderr }, advice) => {
  assert.equal(stderr.match(/jobscope runs on effect/g)?.length, 1, stderr)
  assert.match(stderr, advice)
}

/** The trials that do not depend on the version of Node use the newest, for which no SQLite driver is compiled. */
const trials = {
  async git() {
    const app = project("git", thisNode)
    await app.install(`git+${pathToFileURL(resolve("."))}`)
    await printsOk(app, ["node", "features/main.mjs"])
    await serveAJob(app)
  },
  tarball: () => fromTarball("tarball", thisNode),
  async "newest-node"() {
    if (newestNode === undefined)
      throw new Error("Install micromamba, or set JOBSCOPE_TEST_NODE_BIN to a folder with Node's newest LTS.")
    await printsOk(await fromTarball("newest-node", newestNode), ["node", "typescript/main.mts"])
  },
  async example() {
    const app = project("example", newestNode ?? thisNode, "examples/shop")
    await app.install(tarball)
    providePostgres()
    const server = await startPostgres()
    await app.run(["npm", "test"], { DATABASE_URL: server.url }).finally(server.stop)
  },
  async jest() {
    assertInGuide("test/package/jest/jest.config.cjs")
    const app = project("jest", newestNode ?? thisNode, "test/package/jest")
    await app.install(tarball, "jest@30", "@swc/jest@0.2", "@swc/core@1")
    await app.run(["jest"])
  },
  async "other-effects"() {
    assertInGuide("test/package/effect-4/recipe.mjs")
    const app = project("other-effects", newestNode ?? thisNode)
    await app.install(tarball, "effect@4")
    assert.deepEqual(await app.run(["node", "effect-4/recipe.mjs"]), { stdout: "hello Ada\n", stderr: "" })
    assertOneWarning(await app.run(["node", "features/effect-api.mjs"]).catch((error) => error), /jobscope\/promise/)
    await app.install("--save-exact", "effect@3.18.4")
    const older = await app.run(["node", "features/effect-api.mjs"])
    assert.equal(older.stdout, "ok\n")
    assertOneWarning(older, /npm install effect@/)
  },
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(trials)
const attempt = async (name) => {
  try {
    await trials[name]()
    console.log(`Package check "${name}" passed.`)
  } catch (error) {
    console.error(`Package check "${name}" failed.`, error)
    process.exitCode = 1
  }
}
// Side by side, since those on Node 20 have to compile better-sqlite3.
await Promise.all(names.map(attempt))
