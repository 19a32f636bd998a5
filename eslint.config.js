import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  {
    files: ["book/_static/**/*.js"],
    languageOptions: { sourceType: "script", globals: { ...globals.browser, MathJax: "readonly" } },
    rules: { eqeqeq: "error", "one-var": ["error", "never"], "prefer-const": "error" },
  },
];
