import js from '@eslint/js';
import globals from 'globals';

export default [
  { ignores: ['target/', '.venv/'] },
  js.configs.recommended,
  // Tests hand functions to Chromium, so they see a browser's globals too.
  { languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];
