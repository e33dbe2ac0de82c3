package config

import (
	"slices"

	"github.com/spf13/pflag"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

// AddFlags registers the flags of the named settings, for LoadSettings to read. Help shows the
// built-in defaults, and never a value from the environment.
func AddFlags(flags *pflag.FlagSet, names ...Setting) {
	for _, d := range definitions(&environment{}, &Settings{}) {
		if !slices.Contains(names, d.name) {
			continue
		}
		flag := flags.VarPF(&flagValue{kind: d.kind}, d.name.flagName(), "", d.help)
		if flag.DefValue = d.fallback; d.kind == kindSwitch {
			flag.NoOptDefVal = "true"
		}
	}
}

// ServerSettings lists what a process that runs every role reads, for AddFlags.
func ServerSettings() []Setting {
	var names []Setting
	for _, d := range definitions(&environment{}, &Settings{}) {
		if d.name != SettingAdminURL && d.name != SettingNodeListen && d.name != SettingNodeURL {
			names = append(names, d.name)
		}
	}
	return names
}

// flagValue only keeps text. Were Set to refuse a value, pflag would print it, secret or not.
type flagValue struct {
	kind string
	text string
}

func (v *flagValue) Set(text string) error {
	if v.kind == kindList && v.text != "" {
		text = v.text + "," + text
	}
	v.text = usertext.Trim(text)
	return nil
}

// String is empty, so that nothing which walks the flags can print a secret.
func (v *flagValue) String() string { return "" }

func (v *flagValue) Type() string { return v.kind }

func flagText(flags *pflag.FlagSet, name Setting) string {
	if flags == nil {
		return ""
	}
	if flag := flags.Lookup(name.flagName()); flag != nil {
		if value, ours := flag.Value.(*flagValue); ours {
			return value.text
		}
	}
	return ""
}
