// The source map of a script, made portable so that it stays valid wherever the script's functions are compiled.

import { readFileSync, statSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { SourceMapLink } from '../types.js';
import type { Script } from './scripts.js';

const COMMENT = '//# sourceMappingURL=';
const MAX_MAP_BYTES = 16 * 1024 * 1024;

const links = new WeakMap<Script, { isOn: boolean; link: SourceMapLink | undefined }>();

export function sourceMapOf(script: Script, file: string): SourceMapLink | undefined {
  const isOn = process.sourceMapsEnabled;
  if (links.get(script)?.isOn !== isOn) links.set(script, { isOn, link: linkIn(script.text, file, isOn) });
  return links.get(script)?.link;
}

/** Shifts a map down by one line. Only for a map with `isOn`, which is always inline. */
export function oneLineDown({ url, isOn }: SourceMapLink): SourceMapLink {
  const map = JSON.parse(contentOf(url).toString());
  return { url: inline({ ...map, mappings: `;${map.mappings}` }), isOn };
}

function inline(map: object): string {
  return `data:application/json;base64,${Buffer.from(JSON.stringify(map)).toString('base64')}`;
}

function contentOf(url: string): Buffer {
  return Buffer.from(url.slice(url.indexOf(',') + 1), 'base64');
}

function linkIn(text: string, file: string, isOnInNode: boolean): SourceMapLink | undefined {
  const at = text.lastIndexOf(`\n${COMMENT}`);
  const url = at < 0 ? undefined : /^\S+/.exec(text.slice(at + 1 + COMMENT.length))?.[0];
  if (!url) return undefined;
  const isInline = url.startsWith('data:');
  // Jest and ts-node write their maps inline, and apply them in a hook of their own.
  const hook = Error.prepareStackTrace;
  const isOn = isOnInNode || (isInline && typeof hook === 'function' && hook.name !== 'ErrorPrepareStackTrace');
  if (!isInline && !isOn) return { url, isOn };
  try {
    const base = isInline ? pathToFileURL(file) : new URL(url, pathToFileURL(file));
    if ((isInline ? url.length : statSync(base).size) > MAX_MAP_BYTES) return undefined;
    const json = isInline ? contentOf(url) : readFileSync(base);
    const map = JSON.parse(json.toString(), (key, value) => (key === 'sourcesContent' ? undefined : value));
    const root = map.sourceRoot ? map.sourceRoot.replace(/\/?$/, '/') : '';
    const absolute = (source: string) => (isAbsolute(source) ? pathToFileURL(source) : new URL(source, base)).href;
    const portable = { ...map, sourceRoot: '', sources: map.sources?.map((source: string) => absolute(root + source)) };
    return { url: inline(portable), isOn };
  } catch {
    // The parent's own stack traces do without an unreadable map too.
    return undefined;
  }
}
