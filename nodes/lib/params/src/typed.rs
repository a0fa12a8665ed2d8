//! Parameters as a typed struct.

use std::fmt;

use serde::de::{self, DeserializeOwned, IntoDeserializer, Visitor, value::MapDeserializer};

use crate::{ParamError, Params, Value};

impl Params {
    /// Fills a struct that derives `Deserialize`. A dotted name is a nested struct, so the field
    /// `limit` of the field `io` is the parameter `io.limit`. Text can fill an enum, and a list a
    /// `Vec`. Parameters that the struct has no field for are left alone.
    ///
    /// A field with no declared parameter is an error, unless it is an `Option` or has a default.
    pub fn to<T: DeserializeOwned>(&self) -> Result<T, ParamError> {
        let root = Field {
            params: self,
            name: String::new(),
        };
        T::deserialize(root).map_err(|error| self.locate(error))
    }
}

/// One parameter, or the group of those whose names start with `name` and a dot.
struct Field<'a> {
    params: &'a Params,
    name: String,
}

impl<'a> Field<'a> {
    fn child(&self, field: &str) -> Field<'a> {
        let dot = if self.name.is_empty() { "" } else { "." };
        Field {
            params: self.params,
            name: format!("{}{dot}{field}", self.name),
        }
    }

    fn is_declared(&self) -> bool {
        self.params.specs().iter().any(|spec| {
            let rest = spec.name.strip_prefix(&self.name);
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        })
    }

    /// Gives this field's name to an error that has none yet.
    fn named<T>(&self, result: Result<T, ParamError>) -> Result<T, ParamError> {
        result.map_err(|mut error| {
            if error.name.is_empty() {
                error.name.clone_from(&self.name);
            }
            error
        })
    }
}

impl<'de> de::Deserializer<'de> for Field<'_> {
    type Error = ParamError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParamError> {
        self.named(match self.params.get(&self.name) {
            Some(Value::Bool(value)) => visitor.visit_bool(*value),
            Some(Value::Integer(value)) => visitor.visit_i64(*value),
            Some(Value::Number(value)) => visitor.visit_f64(*value),
            Some(Value::Text(value)) => visitor.visit_str(value),
            Some(Value::Numbers(values)) => {
                values.clone().into_deserializer().deserialize_any(visitor)
            }
            Some(Value::Integers(values)) => {
                values.clone().into_deserializer().deserialize_any(visitor)
            }
            Some(Value::Texts(values)) => {
                values.clone().into_deserializer().deserialize_any(visitor)
            }
            Some(Value::Unset) | None => visitor.visit_unit(),
        })
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, ParamError> {
        let children = fields.iter().map(|&field| (field, self.child(field)));
        let declared = children.filter(|(_, child)| child.is_declared());
        self.named(visitor.visit_map(MapDeserializer::new(declared)))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, ParamError> {
        match self.params.get(&self.name) {
            Some(Value::Text(word)) => {
                self.named(visitor.visit_enum(word.as_str().into_deserializer()))
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ParamError> {
        visitor.visit_some(self)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct newtype_struct seq tuple tuple_struct map identifier ignored_any
    }
}

impl IntoDeserializer<'_, ParamError> for Field<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl de::Error for ParamError {
    fn custom<T: fmt::Display>(cause: T) -> ParamError {
        ParamError::new("", cause)
    }
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use crate::{Params, Spec, Value};

    #[derive(Debug, Deserialize, PartialEq)]
    struct Node {
        period: f64,
        io: Io,
        absent: Option<bool>,
    }

    #[derive(Debug, Deserialize, PartialEq)]
    struct Io {
        input: Input,
        retries: u8,
        limits: Vec<f64>,
    }

    #[derive(Debug, Deserialize, PartialEq)]
    #[serde(rename_all = "snake_case")]
    enum Input {
        JointState,
    }

    #[test]
    fn dotted_names_fill_nested_structs_and_an_error_names_its_parameter() {
        let mut params = Params::new([
            Spec::number("period", 0.5, ""),
            Spec::text("io.input", "joint_state", ""),
            Spec::integer("io.retries", 3, ""),
            Spec::numbers("io.limits", &[1.0, 2.0], ""),
            Spec::boolean("unused", true, ""),
        ]);
        let expected = Node {
            period: 0.5,
            io: Io {
                input: Input::JointState,
                retries: 3,
                limits: vec![1.0, 2.0],
            },
            absent: None,
        };
        assert_eq!(params.to(), Ok(expected));
        params.set("io.retries", Value::Integer(300)).unwrap();
        assert_eq!(params.to::<Node>().unwrap_err().name, "io.retries");
    }
}
