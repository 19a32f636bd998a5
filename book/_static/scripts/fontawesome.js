// This empty file overrides the theme's large icon script. The theme's style sheet also renders the icons.
