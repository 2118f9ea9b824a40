// A careless plugin. Its regular expression runs away on a long title that ends in "!", and it follows any path.
import { readFileSync } from 'node:fs';

/** @param {string} markdown */
export function transform(markdown) {
  const [title = ''] = markdown.split('\n');
  const isPlain = /^(\w+ ?)+$/.test(title);
  return (isPlain ? `# ${markdown}` : markdown).replace(/^@include (.+)$/gm, (_, path) => readFileSync(path, 'utf8'));
}
