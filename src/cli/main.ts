#!/usr/bin/env node
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { ignore } from '../base/errors.js';
import { withoutSecret } from '../transport/address.js';
import { helpFor, parse, UsageError } from './command.js';
import { columns, describeFailure, print, ReaderGone, write } from './output.js';
import { commands } from './table.js';

async function main([name, ...words]: string[]): Promise<void> {
  if (name === '--help' || name === '-h') return print(overview());
  if (name === '--version') return print(createRequire(import.meta.url)('../package.json').version);
  const entry = commands.get(name ?? '');
  if (!entry) {
    const mistake = name && !name.startsWith('-') ? `There is no command "${withoutSecret(name)}". Give` : 'Start with';
    throw new UsageError(`${mistake} one of: ${[...commands.keys()].join(', ')}, --help, --version.`);
  }
  const { command } = await entry.load();
  const input = parse(`forkline ${name}`, command, words);
  if (input === 'help') return print(helpFor(`forkline ${name}`, entry.summary, command));
  await command.run(input.operands, input.flags);
}

function overview(): string {
  const rows = [...commands].map(([name, { summary }]) => [`  ${name}`, summary]);
  return [
    'Usage: forkline <command> [options]',
    columns(rows),
    'Run "forkline <command> --help" for its options, and "forkline --version" for the version.',
  ].join('\n\n');
}

async function report(error: unknown): Promise<number> {
  if (error instanceof ReaderGone) return 0;
  await write(process.stderr, `forkline: ${describeFailure(error)}\n`).catch(ignore);
  return error instanceof UsageError ? 2 : 1;
}

// Ignore stream errors: our writes report their own failures, and a server must keep running when its output is closed.
const outputs = [process.stdout, process.stderr].map((stream) => stream.on('error', ignore));
// Without this, Node would exit with code 13 and no explanation.
const stuck = once(process, 'beforeExit').then(() => {
  throw new Error('The code awaits a promise that nothing is left to settle.');
});
const code = await Promise.race([main(process.argv.slice(2)), stuck]).then(() => 0, report);
await Promise.allSettled(outputs.map((stream) => write(stream, '')));
// A served module may have left timers or sockets open.
process.exit(code);
