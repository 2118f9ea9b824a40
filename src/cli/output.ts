import type { Writable } from 'node:stream';
import { inspect, types } from 'node:util';
import { ForklineError } from '../base/errors.js';

/** The reader of standard output has closed it, as `head` does. That is no failure. */
export class ReaderGone extends Error {}

export function write(stream: Writable, text: string): Promise<void> {
  return new Promise((resolve, reject) => stream.write(text, (error) => (error ? reject(error) : resolve())));
}

/** Resolves once the line is written, so a slow reader slows the command. */
export async function print(line: string): Promise<void> {
  await write(process.stdout, `${line}\n`).catch((error: NodeJS.ErrnoException) => {
    throw error.code === 'EPIPE' ? new ReaderGone() : error;
  });
}

export function columns(rows: string[][]): string {
  const width = (column: number) => rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0);
  const widths = rows[0]?.map((_, column) => width(column)) ?? [];
  const line = (row: string[]) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ');
  return rows.map((row) => line(row).trimEnd()).join('\n');
}

/** Removes control characters, so that text from another process cannot break the line or send terminal escapes. */
export function oneLine(text: string): string {
  return text.replace(/\p{Cc}+ */gu, ' ').trim();
}

export function describeFailure(thrown: unknown): string {
  if (!(thrown instanceof Error || types.isNativeError(thrown))) {
    return oneLine(typeof thrown === 'string' ? thrown : inspect(thrown, { breakLength: Infinity }));
  }
  const { name, message, code } = thrown as NodeJS.ErrnoException;
  const isPlain = name === 'Error' || thrown instanceof ForklineError;
  const text = isPlain && message ? `${message}` : `${name}: ${message}`;
  return oneLine(code === undefined || text.includes(code) ? text : `${text} (${code})`);
}
