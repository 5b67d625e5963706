// biome-ignore-all lint/suspicious/noTemplateCurlyInString: shell text
import { execFileSync } from "node:child_process"
import fc from "fast-check"
import { expect, it } from "vitest"
import * as CommandTemplate from "../../src/services/templates/CommandTemplate.js"
import * as Template from "../../src/services/templates/Template.js"

const made = (words, options?) =>
  CommandTemplate.argv(
    words.map((word) => Template.parse(word)),
    options,
  )
const run = (command, ...values) => {
  const [program, ...args] = command.render(values.map((value) => () => value))
  return execFileSync(program, args, { encoding: "utf8" })
}

it("gives values to the script of sh -c as data, and leaves its own arguments in place", () => {
  const command = made(["env", "bash", "-o", "pipefail", "-ec", 'echo "$0" {x} "$@"', "name", "<{x}>"])
  expect(run(command, "$(echo no); '")).toBe("name $(echo no); ' <$(echo no); '>\n")
})

it("repeats each argument that has a placeholder for every input of a list", () => {
  expect(run(made(["printf", "[%s]", "-{x}", "end"], { list: true }), "a b", "")).toBe("[-a b][-][end]")
  expect(run(made(["sh", "-c", "printf '[%s]' {x}"], { list: true }), "a b", "")).toBe("[a b][]")
  expect(() => made(["sh", "-c", "cp {x} {y}"], { list: true })).toThrow(/one kind of placeholder/)
})

it.each([
  ["p cache/{x}", "[cache/a b][cache/*]"],
  [`d=D; p "$d/{x}.o" '<{x}>' end`, "[D/a b.o][D/*.o][<a b>][<*>][end]"],
  ["p {x}:{x} 2>&1 {x}|cat", "[a b:a b][*:*][a b][*]"],
  ['printf %s "$(p -{x})" `p {x}. | wc -c` # {x}', "[-a b][-*]10"],
  ['for f in d/{x}; do p "$f"; done', "[d/a b][d/*]"],
  ["if V=1 p if={x}; then :; fi", "[if=a b][if=*]"],
  ["f() { p {x}; }; shift; f other", "[a b][*]"],
  ["l=( d/{x}\n{x} ); p ${#l[@]}", "[4]"],
])("repeats the whole word in the script %j", (script, output) => {
  const command = made(["bash", "-c", `p() { printf '[%s]' "$@"; }; ${script}`], { list: true })
  expect(run(command, "a b", "*")).toBe(output)
})

it.each([
  "cat > {x}.out",
  "cat <{x}",
  "v={x}; rm $v",
  "export v={x}",
  "true && bin/{x}",
  "2>/dev/null V=1 {x}",
  "case {x} in a) ;; esac",
  "cat <<E\n{x}\nE",
  "echo $(({x} + 1))",
  "rm ${v:-d/{x}}",
  "rm {x}$(echo {x})",
])("refuses a list in the script %j", (script) => {
  expect(() => made(["sh", "-c", script], { list: true })).toThrow(/repeated for every input/)
})

it("says how many inputs fit in a script that grows with them", () => {
  const command = made(["sh", "-c", "set -- d/{x}; echo $#"], { list: true })
  expect(run(command, ...Array(command.mostInputs).fill("a"))).toBe(`${command.mostInputs}\n`)
  expect(command.mostInputs).toBeGreaterThan(2000)
})

it("passes any value through any quoting of a script unchanged", () => {
  const value = fc.string({ unit: fc.constantFrom(..."'\"`$\\;&|*~ \n#(){}é", "$(echo no)", "{x}", "E") })
  const places = [
    "p {x}",
    'p "{x}"',
    "p '{x}'",
    "p \"\"{x}''",
    "f() { p {x}; }; f other",
    "(p {x}) | cat",
    'p "${unset:-{x}}"',
    "case a in a) p {x};; esac",
    "p {x} # it's {x}\ntrue",
    `printf %s "$(p "{x}")"`,
    'printf %s "$(cat <<E\n<{x}>\nE\n)"',
  ]
  const holds = (value, chosen) => {
    const script = `p() { printf '<%s>' "$@"; }; ${chosen.join("; ")}`
    expect(run(CommandTemplate.shell(Template.parse(script)), value)).toBe(`<${value}>`.repeat(chosen.length))
  }
  fc.assert(fc.property(value, fc.shuffledSubarray(places, { minLength: 3 }), holds), { seed: 2, numRuns: 20 })
})

it("makes a command of any script, or says why not, and keeps values out of its text", () => {
  const unit = fc.constantFrom(..."'\"`$\\(){}#; \nE", "$(", "$((", "${", "$'", "<<", "<<E", "case ", "esac", "{x}")
  const holds = (script) => {
    let argv: ReadonlyArray<string>
    try {
      argv = CommandTemplate.shell(Template.parse(script)).render([() => "90210"])
    } catch (error) {
      return void expect(error.message).toMatch(/quoted here-document/)
    }
    expect(argv[2]).not.toContain("90210")
  }
  fc.assert(fc.property(fc.string({ unit, maxLength: 30, size: "max" }), holds), { seed: 4, numRuns: 1000 })
})

it("loses no text of any template", () => {
  const source = fc.string({ unit: fc.constantFrom("{", "}", "a", ".", "$", " ", "{a}") })
  const holds = (text) => {
    const filled = Template.fill(Template.parse(text), (field) => `{${field.name}}`)
    if (!text.includes("{{")) expect(filled).toBe(text)
    expect(filled.replace(/[{}]/g, "")).toBe(text.replace(/[{}]/g, ""))
  }
  fc.assert(fc.property(source, holds), { seed: 3, numRuns: 1000 })
})
