export { default } from './legacy.cjs';
export const extra = () => 'extra';
