import js from '@eslint/js';
import globals from 'globals';

export default [
  // ESLint cannot parse TypeScript, so js/dist/ is not ignored: the npm package is linted as compiled.
  { ignores: ['target/', '.venv/', '.venv-apps/'] },
  js.configs.recommended,
  // Tests hand functions to Chromium, so they see a browser's globals too.
  { languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];
