import { accessSync, constants, existsSync, statSync } from "node:fs"
import { resolve } from "node:path"
import { ProcessError } from "../../services/processes/Spawner.js"

/** The system has no room for another command. There may be once others have ended. */
export class Exhausted extends ProcessError {
  constructor(
    readonly resource: "descriptors" | "processes",
    message: string,
  ) {
    super({ reason: "system", message })
  }
}

const canEnter = (folder: string): boolean => {
  try {
    accessSync(folder, constants.X_OK)
    return statSync(folder).isDirectory()
  } catch {
    return false
  }
}

/** Explains a failed spawn. The system gives one code, ENOENT, for a missing program, interpreter or directory. */
export const spawnError = (
  error: { readonly code: string | undefined; readonly message: string },
  program: string,
  cwd: string,
): ProcessError => {
  const text = (cause: string): string => `Cannot run ${JSON.stringify(program.slice(0, 200))}: ${cause}`
  const because = (reason: ProcessError["reason"], cause: string) => new ProcessError({ reason, message: text(cause) })
  if (!canEnter(cwd)) {
    return because("cwd", `the working directory ${JSON.stringify(cwd)} does not exist or cannot be entered.`)
  }
  switch (error.code) {
    case "ENOENT":
    case "ENOTDIR":
    case "ENAMETOOLONG":
      if (!program.includes("/")) return because("not-found", "command not found on the PATH.")
      return existsSync(resolve(cwd, program))
        ? because("not-found", "its interpreter was not found. Check its #! line, and that it does not end in CRLF.")
        : because("not-found", "file not found.")
    case "EACCES":
    case "EPERM":
      return because("denied", "permission denied. Is it an executable file?")
    case "E2BIG":
      return because("invalid", "its arguments and environment are over the system's limit. Pass large data in a file.")
    case "EMFILE":
    case "ENFILE":
      return new Exhausted(
        "descriptors",
        text("too many files are open. Run fewer commands at once, or raise ulimit -n."),
      )
    case "EAGAIN":
      return new Exhausted(
        "processes",
        text("no more processes may be started. Run fewer commands at once, or raise ulimit -u."),
      )
    default:
      return because("system", `${error.message}.`)
  }
}
