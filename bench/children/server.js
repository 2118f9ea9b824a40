import { serve } from '../../dist/index.js';
import work from './work.cjs';

export const listen = (options) => serve(work, options);
