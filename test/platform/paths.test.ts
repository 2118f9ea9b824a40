import assert from 'node:assert/strict';
import { posix, win32 } from 'node:path';
import { test } from 'node:test';
import { isUnder, packageOf, slashed } from '../../src/platform/paths.js';

test('a backslash separates folders only on Windows', () => {
  assert.equal(slashed('C:\\a\\b/c.js', win32), 'C:/a/b/c.js');
  assert.equal(slashed('/a\\b/c.js', posix), '/a\\b/c.js');
});

test("a file's package is the innermost one, spelt as the file is", () => {
  const packages = {
    'C:\\app\\node_modules\\dayjs\\locale\\de.js': 'C:\\app\\node_modules\\dayjs',
    'C:\\app\\node_modules\\a\\node_modules\\@b\\c\\index.js': 'C:\\app\\node_modules\\a\\node_modules\\@b\\c',
    '\\\\server\\share\\node_modules\\a\\index.js': '\\\\server\\share\\node_modules\\a',
    'C:\\app\\my_node_modules\\a\\index.js': '',
  };
  for (const [file, folder] of Object.entries(packages)) assert.equal(packageOf(file, win32), folder);
  assert.equal(packageOf('/app/node_modules/@b/c/index.js', posix), '/app/node_modules/@b/c');
  assert.equal(packageOf('/app\\node_modules\\a/index.js', posix), '');
});

test('a file is under a folder by whole names, and on Windows in any case', () => {
  assert.equal(isUnder('c:/App/dist/a.js', 'C:\\app\\dist', win32), true);
  assert.equal(isUnder('C:\\app\\distant\\a.js', 'C:\\app\\dist', win32), false);
  assert.equal(isUnder('/App/dist/a.js', '/app/dist', posix), false);
  assert.equal(isUnder('/app/dist/a.js', undefined, posix), false);
});
