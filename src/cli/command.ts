// What a command declares, and the argument parser and help text that are built from the declaration.
import { parseArgs } from 'node:util';
import { columns } from './output.js';

/** A mistake in the command line, which gives exit code 2. */
export class UsageError extends Error {}

export interface Flag {
  /** The name of the flag's value in the help text. A flag without a value is a switch. */
  value?: string;
  help: string;
}

/** The flags that were given. A switch has the empty string. */
export type Flags = ReadonlyMap<string, string>;

export interface Command {
  /** The names of the operands that it needs. */
  operands: string[];
  /** The name of one further operand that may be left out. */
  optional?: string;
  /** The name of any number of further operands. */
  rest?: string;
  flags: Record<string, Flag>;
  notes: string[];
  run(operands: string[], flags: Flags): Promise<void>;
}

const NEGATIVE_NUMBER = /^-\d/;

export function parse(name: string, command: Command, words: string[]): { operands: string[]; flags: Flags } | 'help' {
  const known = new Map(Object.entries(command.flags));
  const { tokens } = parseArgs({
    // Negative numbers are masked so that they are not parsed as flags. The real words are read back by index.
    args: words.map((word) => (NEGATIVE_NUMBER.test(word) ? '0' : word)),
    options: Object.fromEntries([...known].map(([flag, { value }]) => [flag, { type: value ? 'string' : 'boolean' }])),
    strict: false,
    tokens: true,
  });
  const options = tokens.filter((token) => token.kind === 'option');
  if (options.some(({ index }) => words[index] === '--help' || words[index] === '-h')) return 'help';
  const mistake = (what: string) => new UsageError(`${what}. See "${name} --help".`);

  const flags = new Map<string, string>();
  for (const { name, rawName, index, value, inlineValue } of options) {
    const flag = known.get(name);
    const advice = command.rest ? '. Put -- before an argument that starts with a dash' : '';
    if (!flag) throw mistake(`There is no option ${rawName}${advice}`);
    if (flags.has(name)) throw mistake(`Give ${rawName} only once`);
    if (!flag.value && value !== undefined) throw mistake(`${rawName} takes no value`);
    if (flag.value && (!value || (!inlineValue && value.startsWith('--')))) {
      throw mistake(`${rawName} needs a value, as in ${rawName} <${flag.value}>`);
    }
    flags.set(name, (inlineValue === false ? words[index + 1] : value) ?? '');
  }

  const operands = tokens.filter(({ kind }) => kind === 'positional').map(({ index }) => words[index] as string);
  const needed = command.operands.length;
  if (operands.length < needed) throw mistake(`<${command.operands[operands.length]}> is missing`);
  const most = needed + (command.optional ? 1 : 0);
  if (operands.length > most && !command.rest) throw mistake(`"${operands[most]}" is one argument too many`);
  return { operands, flags };
}

export function helpFor(name: string, summary: string, { operands, optional, rest, flags, notes }: Command): string {
  const further = [optional && `[${optional}]`, rest && `[${rest}...]`].filter(Boolean);
  const usage = [name, '[options]', ...operands.map((operand) => `<${operand}>`), ...further];
  const rows = Object.entries(flags).map(([flag, { value, help }]) => [
    `  --${flag}${value ? ` <${value}>` : ''}`,
    help,
  ]);
  const options = columns([...rows, ['  -h, --help', 'Print this help']]);
  return [`Usage: ${usage.join(' ')}`, `${summary}.`, options, notes.join('\n')].join('\n\n');
}
