import { isUtf8 } from 'node:buffer';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

const IGNORED = new Set(['.git', 'node_modules', 'dist']);
const MAX_BYTES = 64 * 1024 * 1024;

type Found = { path: string; text: string } | { path: string; problem: string };

/** Yields each text file below a folder, and the problem with each that it cannot read. */
export function* textFiles(root: string, folder = ''): Generator<Found> {
  for (const entry of readdirSync(join(root, folder), { withFileTypes: true })) {
    if (IGNORED.has(entry.name)) continue;
    const path = join(folder, entry.name);
    try {
      if (entry.isDirectory()) yield* textFiles(root, path);
      else yield { path, text: readText(join(root, path)) };
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      yield { path, problem: code ?? message };
    }
  }
}

function readText(path: string) {
  const stats = statSync(path);
  if (!stats.isFile()) throw new Error('not a regular file');
  if (stats.size > MAX_BYTES) throw new Error('larger than 64 MiB');
  const bytes = readFileSync(path);
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes);
  if (text.includes('\0')) throw new Error('binary');
  // A legacy code page leaves no mark, and a guess would index the wrong words.
  if (encoding === 'utf-8' && !isUtf8(bytes)) throw new Error('not UTF-8 or UTF-16: save it as one of them');
  return text;
}

/** UTF-16 shows by its byte-order mark or, in Latin script, by a zero in most characters, always on the same side. */
function encodingOf(bytes: Buffer) {
  const mark = bytes.toString('hex', 0, 2);
  const zeros = [0, 0];
  const head = bytes.subarray(0, 1024);
  for (const [index, byte] of head.entries()) if (byte === 0) zeros[index % 2]++;
  const zerosAt = (side: number) => zeros[side] > head.length / 4 && zeros[1 - side] < zeros[side] / 10;
  if (mark === 'fffe' || zerosAt(1)) return 'utf-16le';
  return mark === 'feff' || zerosAt(0) ? 'utf-16be' : 'utf-8';
}
