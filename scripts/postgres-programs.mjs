// Finds the Postgres server programs that tests, chaos runs and benchmarks start, or installs them.
import { spawnSync } from "node:child_process"
import { existsSync, readdirSync, realpathSync } from "node:fs"
import { delimiter, dirname, join } from "node:path"
import { fileURLToPath } from "node:url"

// jobscope runs on 14, but the test of growth needs pg_stat_force_next_flush().
const oldest = 15
const isRoot = process.getuid?.() === 0

// Root runs the server as `nobody`, who may be unable to enter the project's folder.
const ownPrefix = isRoot
  ? "/var/cache/jobscope-postgres"
  : fileURLToPath(new URL("../node_modules/.cache/postgres", import.meta.url))

/** The server's version, such as "15.8", or undefined unless `bin` holds a working server and `initdb`. */
function versionIn(bin) {
  if (!existsSync(join(bin, "initdb"))) return undefined
  const { stdout } = spawnSync(join(bin, "postgres"), ["--version"], { encoding: "utf8" })
  return /\d+(\.\d+)?/.exec(stdout ?? "")?.[0]
}

const newestOf = (folders) =>
  folders
    .map((bin) => ({ bin, version: versionIn(bin) }))
    .filter(({ version }) => Number.parseInt(version, 10) >= oldest)
    .sort((a, b) => b.version.localeCompare(a.version, "en", { numeric: true }))[0]

function installed() {
  // Debian keeps the server off PATH.
  const debian = "/usr/lib/postgresql"
  const versioned = existsSync(debian) ? readdirSync(debian).map((major) => join(debian, major, "bin")) : []
  const onPath = (process.env.PATH ?? "").split(delimiter).filter(Boolean)
  return newestOf([...onPath, ...versioned, join(ownPrefix, "bin")])
}

/** `{ bin, version }` of the server in the folder `given`, or else of the newest one installed. */
export function findPostgres(given = process.env.JOBSCOPE_TEST_POSTGRES_BIN) {
  const found = given ? { bin: given, version: versionIn(given) } : installed()
  if (found?.version) return found
  throw new Error(
    `No Postgres server ${given ? `is in ${given}` : `of version ${oldest} or later is installed`}. ` +
      "Install one (on Debian, the package postgresql), " +
      "or set JOBSCOPE_TEST_POSTGRES_BIN to the folder that holds postgres and initdb.",
  )
}

/** One of the programs that come with the server in `bin`, which may hold only links to a few of them. */
export const besideServer = (program, bin = findPostgres().bin) =>
  join(dirname(realpathSync(join(bin, "postgres"))), program)

const has = (program) => spawnSync(program, ["--version"]).error === undefined
const attempt = (program, ...args) => spawnSync(program, args, { stdio: ["ignore", 2, 2] })

/** Installs a server if there is none. If that fails, the work that needs one hears of it from `findPostgres`. */
export function providePostgres() {
  if (process.env.JOBSCOPE_TEST_POSTGRES_BIN || installed()) return
  // conda-forge comes first: Debian's package also sets up a server for the whole machine.
  if (has("micromamba")) {
    console.error(`No Postgres server was found. Installing conda-forge's into ${ownPrefix}.`)
    const source = ["--override-channels", "--channel", "conda-forge", "postgresql=18"]
    attempt("micromamba", "create", "--yes", "--quiet", "--prefix", ownPrefix, ...source)
  }
  if (!installed() && has("apt-get")) {
    console.error("No Postgres server was found. Installing the postgresql package.")
    const apt = [...(isRoot ? [] : ["sudo", "-n"]), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    attempt(...apt, "update")
    attempt(...apt, "install", "-y", "--no-install-recommends", "postgresql")
  }
}
